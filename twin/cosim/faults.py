"""What went wrong in the code of a user's controller or simulator, and the user's rules for it."""

import math
from dataclasses import dataclass
from traceback import StackSummary

from scenarios.errors import bad_input, suggest
from simulators.signals import Event
from twin.arguments import is_number
from twin.tracebacks import culprit, described, own_traceback

ERROR, LATE = "controller_error", "deadline_missed"


@dataclass(frozen=True)
class Rules:
    """What a run does about a controller that raises or is late."""

    on_error: str = "stop"
    deadline_seconds: float | None = None
    """For each `act`."""
    reset_seconds: float | None = None
    grace_seconds: float = 10.0
    """Under `hold`: how much longer a late `act` is waited for; unless it is 0, at least three deadlines."""

    def __post_init__(self) -> None:
        if self.on_error not in ("stop", "hold"):
            cause = f"{self.on_error!r} is not a way to meet an error"
            raise bad_input("", "--on-error", cause, suggest(self.on_error, ("stop", "hold")))
        if (seconds := self.deadline_seconds) is None:
            return
        if not (is_number(seconds) and 0 < seconds < math.inf):
            mend = "Give a number of seconds above 0, or leave it out."
            raise bad_input("", "--deadline", f"{seconds!r} is not a deadline", mend)
        object.__setattr__(self, "deadline_seconds", float(seconds))


@dataclass(frozen=True, kw_only=True)
class Fault:
    """One call of a controller that raised, or gave no answer in time."""

    minute: float
    kind: str
    method: str
    cause: str
    place: str = ""
    """The file and line in the controller's code, if known."""
    traceback: str = ""

    @classmethod
    def raised(cls, minute: float, method: str, error: BaseException) -> "Fault":
        own = own_traceback(error)
        text = "".join(own.format())
        return cls(
            minute=minute, kind=ERROR, method=method, cause=described(error), place=_at(own.stack), traceback=text
        )

    @classmethod
    def late(cls, minute: float, method: str, seconds: float, stack: StackSummary) -> "Fault":
        """`stack` is where the controller stood at the deadline."""
        cause = f"{method} gave no answer within {seconds:g} s"
        text = "".join(["Stack at the deadline (most recent call last):\n", *stack.format()]) if stack else ""
        return cls(minute=minute, kind=LATE, method=method, cause=cause, place=_at(stack), traceback=f"{text}{cause}\n")

    @property
    def event(self) -> Event:
        reason = f"{self.cause} ({self.place})" if self.place else self.cause
        return Event(self.minute, self.kind, self.method, " ".join(reason.split()))


class SimulatorError(RuntimeError):
    """An attached simulator has raised an error, hung, or sent what cannot be used."""

    def __init__(self, simulator: str, cause: str, traceback: str = "") -> None:
        super().__init__(simulator, cause, traceback)
        self.simulator, self.cause, self.traceback = simulator, cause, traceback

    def __str__(self) -> str:
        return self.cause


def _at(stack: StackSummary) -> str:
    frame = culprit(stack)
    return f"{frame.filename}, line {frame.lineno}" if frame else ""
