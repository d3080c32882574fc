"""Call a controller under the user's rules: catch what it raises, and keep it to its deadline."""

import contextvars
import warnings
from dataclasses import dataclass

from controller.interface import Clairvoyant, Controller, External
from scenarios.errors import bad_input
from scenarios.scenario import Scenario
from simulators.signals import Action, Forecast, Observation
from twin.cosim.faults import LATE, Fault, Rules
from twin.cosim.worker import Call, Worker
from twin.tracebacks import described

_GRACE_DEADLINES = 3
_UNWINDING_SECONDS = 2.0
_LEFT_BUSY: dict[Worker, Controller] = {}
"""The controllers that were still inside a call when their run ended."""


@dataclass(frozen=True)
class Decision:
    action: object
    """Whatever `act` returned; the referee has yet to see it."""
    seconds: float
    fault: Fault | None = None


class StoppedError(Exception):
    """A fault of the controller ends the run."""

    def __init__(self, fault: Fault, error: BaseException) -> None:
        super().__init__(fault, error)
        self.fault, self.error = fault, error


class Decider:
    """A controller for the length of one run. `close` must follow, however the run ends."""

    def __init__(self, controller: Controller, rules: Rules, context: contextvars.Context) -> None:
        _check_free(controller)
        self._controller = controller
        self._rules = rules
        # An external controller's wait ends in good order when it is released.
        self._worker = Worker(context, stops_calls=not isinstance(controller, External))
        self._given_up_in: int | None = None

    def reset(self, scenario: Scenario, seed: int, day: Forecast | None) -> None:
        """Raises `StoppedError` whatever the rules, since a controller that is not ready has nothing to hold."""

        def prepare() -> None:
            if day is not None and isinstance(self._controller, Clairvoyant):
                self._controller.foresee(day)
            self._controller.reset(scenario, seed)

        if stop := self._awaited(self._worker.start(prepare), 0.0, "reset", self._rules.reset_seconds):
            raise stop

    def decide(self, observation: Observation) -> Decision:
        """Return the controller's answer, or after a fault an action that changes nothing. Raises `StoppedError`."""
        deadline = self._rules.deadline_seconds
        if self._given_up_in is not None:
            cause = f"act was not called, as it never returned in period {self._given_up_in}"
            fault = Fault(minute=observation.minute, kind=LATE, method="act", cause=cause)
            return Decision(Action(), deadline or 0.0, fault)
        call = self._worker.start(self._controller.act, observation)
        stop = self._awaited(call, observation.minute, "act", deadline)
        if stop is None:
            return Decision(call.answer, call.seconds)
        if self._rules.on_error == "stop":
            raise stop
        if deadline and not call.ended:
            # The plant waits too: it is far quicker than real time, and would be periods ahead of a slightly late act.
            grace = self._rules.grace_seconds
            call.ends_within(grace and max(grace, _GRACE_DEADLINES * deadline))
            if not call.ended:
                self._given_up_in = observation.period
                self._worker.close()
                return Decision(Action(), deadline, stop.fault)
        if isinstance(call.error, KeyboardInterrupt):
            raise call.error
        return Decision(Action(), call.seconds, stop.fault)

    def close(self) -> None:
        self._worker.close()
        if isinstance(self._controller, External):
            try:
                self._controller.release()
            except Exception as error:  # The results are worth more than a tidy end.
                warnings.warn(f"the controller could not be released ({described(error)})", stacklevel=2)
        if self._worker.busy:
            _LEFT_BUSY[self._worker] = self._controller

    def _awaited(self, call: Call, minute: float, method: str, seconds: float | None) -> StoppedError | None:
        """Wait for `call`, and return its fault if it has one."""
        in_time = call.ends_within(seconds)
        if isinstance(call.error, KeyboardInterrupt):
            raise call.error
        if not in_time:
            if seconds is None:
                raise RuntimeError("the run has ended")
            fault = Fault.late(minute, method, seconds, self._worker.stack())
            return StoppedError(fault, TimeoutError(fault.cause))
        return None if call.error is None else StoppedError(Fault.raised(minute, method, call.error), call.error)


def _check_free(controller: Controller) -> None:
    """No controller is entered twice at once, not even by a later run."""
    for worker, held in list(_LEFT_BUSY.items()):
        if held is controller:
            worker.thread.join(_UNWINDING_SECONDS)
        if not worker.busy:
            _LEFT_BUSY.pop(worker, None)
        elif held is controller:
            cause = f"this {type(controller).__name__} is still inside a call from an earlier run"
            raise bad_input("", "controller", cause, "Make a new one.")
