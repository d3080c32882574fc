"""Progress bars, on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as rich
from rich.console import Console

from controller.interface import Progress, silent


@contextmanager
def progress_bars(shown: bool) -> Iterator[Progress]:
    """Give a callback that keeps a bar for each task. Where there is no terminal, each task gets one line."""
    if not shown:
        yield silent
        return
    # A notebook passes for a terminal, but cannot move its cursor up to redraw the bars.
    console = Console(stderr=True, force_jupyter=False, force_terminal=False if "ipykernel" in sys.modules else None)
    columns = (
        rich.TextColumn("{task.description}"),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
    )
    bars = rich.Progress(*columns, console=console, disable=not console.is_terminal, redirect_stdout=False)
    tasks: dict[str, rich.TaskID] = {}

    def report(task: str, done: int, total: int) -> None:
        if task not in tasks:
            tasks[task] = bars.add_task(task)
            if bars.disable:
                console.print(f"{task}...")
        bars.update(tasks[task], completed=done, total=total)

    with bars:
        yield report
