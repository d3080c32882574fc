"""The controller that stands in for a mosaik simulator in another process."""

import os
import weakref
from collections.abc import Sequence
from typing import Any, cast

from controller.interface import External
from scenarios.errors import bad_input
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation
from twin.arguments import is_number
from twin.remote.description import describe
from twin.remote.link import Link, command_words, loopback
from twin.remote.messages import FORMAT, RemoteError, excerpt, read_action, to_json

_MODEL = "Controller"
_SOURCE = "twin.plant"
"""mosaik keys each input by the entity that it comes from."""


class RemoteController(External):
    """A controller in another process or language, which speaks mosaik's simulator protocol on loopback.

    Give either `command`, which is started anew for each run with the twin's address as its last argument or in place
    of `%(addr)s`, or `connect`, the "127.0.0.1:PORT" at which it already listens. `timeout_seconds` limits the
    start-up and each call.
    """

    def __init__(
        self,
        command: str | Sequence[str | os.PathLike[str]] | None = None,
        *,
        connect: str | None = None,
        timeout_seconds: float = 60.0,
    ) -> None:
        if (command is None) == (connect is None):
            mend = 'Give one, such as command="node controller.js" or connect="127.0.0.1:5678".'
            raise bad_input("", "RemoteController", "it takes either a command or an address to connect to", mend)
        if not (is_number(timeout_seconds) and timeout_seconds > 0):
            mend = "Give a number above 0, or inf to wait for ever."
            raise bad_input("", "timeout_seconds", f"{timeout_seconds!r} is not a time in seconds", mend)
        self._words = [] if command is None else command_words(command)
        self._address = None if connect is None else loopback(connect)
        self._seconds = float(timeout_seconds)
        self._link: Link | None = None
        self._entity = ""

    @property
    def program(self) -> list[str]:
        """What the command starts: its first two words but for flags, such as an interpreter and its script."""
        return [word for word in self._words if not word.startswith("-")][:2]

    def reset(self, scenario: Scenario, seed: int) -> None:
        self.release()
        self._link = link = Link(self._seconds)
        # The last resort, for one who steps the controller by hand and never releases it.
        weakref.finalize(self, link.close)
        try:
            if self._address:
                link.connect(*self._address)
            else:
                link.start(self._words)
            wanted = _parameters(link.call("init", "controller", time_resolution=scenario.time.period_minutes * 60))
            offered = {"format": FORMAT, "scenario": describe(scenario), "seed": seed}
            parameters = {name: value for name, value in offered.items() if name in wanted}
            self._entity = _entity(link.call("create", 1, _MODEL, **parameters))
            link.call("setup_done")
        except BaseException:
            self.release()
            raise

    def act(self, observation: Observation) -> Action:
        link, entity, period = self._link, self._entity, observation.period
        if link is None:
            raise RemoteError("it is not connected: its reset has not been called, or has failed")
        link.call("step", period, {entity: {"observation": {_SOURCE: to_json(observation)}}}, period)
        data = link.call("get_data", {entity: ["action"]})
        match data.get(entity) if isinstance(data, dict) else None:
            case {"action": action}:
                return cast(Action, read_action(action))
        raise RemoteError(f"its get_data returned {excerpt(data)}, not {{{entity!r}: {{'action': {{...}}}}}}")

    def release(self) -> None:
        if link := self._link:
            link.close()
            self._link = None


def _parameters(meta: object) -> list[Any]:
    match meta:
        case {"models": {"Controller": {"params": list(wanted), "attrs": list(attributes)}}}:
            if "observation" in attributes and "action" in attributes:
                return wanted
    model = {"public": True, "params": ["scenario"], "attrs": ["observation", "action"]}
    raise RemoteError(f"its init returned {excerpt(meta)}, but its 'models' must hold one like {_MODEL!r}: {model}")


def _entity(created: object) -> str:
    match created:
        case [{"eid": str(entity)}]:
            return entity
    raise RemoteError(f"its create returned {excerpt(created)}, not [{{'eid': NAME, 'type': {_MODEL!r}}}]")
