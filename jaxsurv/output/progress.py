"""A study's progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(show: bool, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total) that draws the rate and time left on standard error."""
    if not show:
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("compiling", total=None)

        def update(done: int, total: int) -> None:
            if bar.tasks[0].total is None:  # what an earlier run did is no part of the rate
                bar.reset(task, total=total, completed=done)
            rate = _rate_text(bar.tasks[0].speed, unit)
            bar.update(task, completed=done, total=total, description=rate)

        yield update


def _rate_text(speed: float | None, unit: str) -> str:
    if not speed:
        return "compiling"
    decimals = 1 if speed < 10 else 0
    return f"{speed:,.{decimals}f} {unit}/s"
