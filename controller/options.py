"""What a user may set of each built-in controller."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scenarios.errors import InputError, Problem, suggest


class NoOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class MpcOptions(NoOptions):
    horizon_hours: float = Field(default=4.0, gt=0, le=1e6, description="a number of hours above 0")
    rehearsed: bool = Field(default=True, description="true or false")


class SddipOptions(NoOptions):
    nodes: int = Field(default=10, ge=1, le=1000, description="a whole number from 1 to 1,000")
    samples: int = Field(default=50, ge=2, le=100_000, description="a whole number from 2 to 100,000")


class AffineOptions(NoOptions):
    memory_periods: int = Field(default=1, ge=1, description="a whole number of 1 or more")
    window_periods: int = Field(default=32, ge=1, description="a whole number of 1 or more")


_BY_NAME: dict[str, type[NoOptions]] = {"mpc": MpcOptions, "sddip": SddipOptions, "affine": AffineOptions}


def checked(name: str, given: Mapping[str, object]) -> NoOptions:
    """Return the options of the controller `name`. Raises `InputError`."""
    kind = _BY_NAME.get(name, NoOptions)
    try:
        return kind.model_validate(
            {key: each.item() if isinstance(each, np.generic) else each for key, each in given.items()}
        )
    except ValidationError as error:
        problems = []
        for key in dict.fromkeys(str(each["loc"][0]) for each in error.errors()):
            if field := kind.model_fields.get(key):
                cause, mend = f"{given[key]!r} cannot be its {key}", f"Give {field.description}."
            else:
                cause = f"'{name}' has no option '{key}'"
                mend = suggest(key, kind.model_fields) if kind.model_fields else "Leave it out: it takes none."
            problems.append(Problem("", f"--option {key}", cause, mend))
        raise InputError(*problems) from None
