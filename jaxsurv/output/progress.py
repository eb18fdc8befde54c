"""A study's progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(show: bool, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total) that draws the rate and the time left on standard error."""
    if not show:
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeRemainingColumn,
    )

    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.description}"),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, TextColumn("left"), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("compiling", total=None)

        def update(done: int, total: int) -> None:
            if bar.tasks[0].total is None:  # what an earlier run did is no part of the rate
                bar.reset(task, total=total, completed=done)
            speed = bar.tasks[0].speed
            rate = f"{speed:,.{int(speed < 10)}f} {unit}/s" if speed else "compiling"
            bar.update(task, completed=done, total=total, description=rate)

        yield update
