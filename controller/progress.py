"""How long work tells its caller how far it is."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the name of a task, the steps done and the steps in all."""

Log = Callable[[int, float, float | None], None]
"""Called after each iteration with its number, the lower bound, and the upper bound if there is one."""


def silent(task: str, done: int, total: int) -> None:
    """Report to nobody."""
