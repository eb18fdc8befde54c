"""What a terminal shows on standard error while it waits: a study's bar, or a word."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxsurv.runtime.compiling import is_compiling

_COMPILING = "compiling"


class _Activity:
    """Text that is worked out each time it is drawn, since no update comes during a compilation."""

    def __init__(self, otherwise: Callable[[], str] = str) -> None:
        self._otherwise = otherwise

    def __str__(self) -> str:
        return _COMPILING if is_compiling() else self._otherwise()


@contextmanager
def progress_bar(show: bool, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total) that draws the rate and the time left."""
    if not show:
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[activity]}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        activity = _Activity(otherwise=lambda: _rate_text(bar.tasks[0].speed, unit))
        task = bar.add_task("", total=None, activity=activity)

        def update(done: int, total: int) -> None:
            if bar.tasks[0].total is None:  # what an earlier run did is no part of the rate
                bar.reset(task, total=total, completed=done, activity=activity)
            bar.update(task, completed=done, total=total)

        yield update


@contextmanager
def compiling_notice(show: bool) -> Iterator[None]:
    """A line that says so whenever a kernel is compiled, and is gone at the end."""
    if not show:
        yield
        return
    from rich import progress
    from rich.console import Console

    column = progress.TextColumn("{task.fields[activity]}")
    console = Console(stderr=True, soft_wrap=True)  # warnings pass through it, as they are
    with progress.Progress(column, console=console, transient=True) as line:
        line.add_task("", activity=_Activity())
        yield


def _rate_text(speed: float | None, unit: str) -> str:
    if not speed:
        return "starting"
    decimals = 1 if speed < 10 else 0
    return f"{speed:,.{decimals}f} {unit}/s"
