"""What a controller must provide, and what the built-in ones have besides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from scenarios.errors import InputError, Problem, suggest
from scenarios.scenario import Scenario
from simulators.signals import Action, Forecast, Observation

Progress = Callable[[str, int, int], None]
"""Called with the name of a task, the steps done and the steps in all."""

Log = Callable[[int, float, float | None], None]
"""Called after each iteration with its number, the lower bound, and the upper bound if there is one."""


def silent(task: str, done: int, total: int) -> None:
    """Report to nobody."""


class Controller(ABC):
    """Decides once in each period. Subclass it and write `act`."""

    def reset(self, scenario: Scenario, seed: int) -> None:  # noqa: B027 (optional by design)
        """Prepare for a run. It is called once, before the first `act`."""

    @abstractmethod
    def act(self, observation: Observation) -> Action:
        """Return the changes for the period that starts now."""


class Trained(Controller):
    """A built-in controller whose results also depend on a policy."""

    @abstractmethod
    def policy_provenance(self) -> dict[str, str | int]:
        """Return what tells its policy from others for the same scenario."""


class Clairvoyant(Controller):
    """The one built-in controller that is shown the day before it comes."""

    @abstractmethod
    def foresee(self, day: Forecast) -> None:
        """Take what will really come in each period. It is called before each `reset`."""

    @abstractmethod
    def bounds(self) -> dict[str, float] | None:
        """Return what the planning model says of that day, in $; None until `reset` has planned it, or with crews."""


class External(Controller):
    """A built-in controller that holds a process or a connection from `reset` on."""

    @abstractmethod
    def release(self) -> None:
        """Let go of it. It is called when a run ends, however that was, and perhaps while `act` still waits."""


class Options(BaseModel):
    """What a user may set of a built-in controller. A field's `description` says which values it takes."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    @classmethod
    def checked(cls, name: str, given: Mapping[str, object]) -> Self:
        """Return the options of the controller `name`. Raises `InputError`."""
        try:
            return cls.model_validate(
                {key: each.item() if isinstance(each, np.generic) else each for key, each in given.items()}
            )
        except ValidationError as error:
            problems = []
            for key in dict.fromkeys(str(each["loc"][0]) for each in error.errors()):
                if field := cls.model_fields.get(key):
                    cause, mend = f"{given[key]!r} cannot be its {key}", f"Give {field.description}."
                else:
                    cause = f"'{name}' has no option '{key}'"
                    mend = suggest(key, cls.model_fields) if cls.model_fields else "Leave it out: it takes none."
                problems.append(Problem("", f"--option {key}", cause, mend))
            raise InputError(*problems) from None
