"""What a saved summary must hold to be read. Later releases add keys, so any other is let through."""

import json
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from scenarios.errors import WHOLE_FILE, Problem, bad_input, listing
from twin.results.folder import MEND

_Interval = Annotated[list[float], Field(min_length=2, max_length=2)] | None
_WANTED = {
    "float_type": "a number",
    "finite_number": "a number",
    "int_type": "a whole number",
    "string_type": "text",
    "list_type": "a list",
    "dict_type": "an object",
    "model_type": "an object",
}


class _Part(BaseModel, strict=True, allow_inf_nan=False, defer_build=True):
    pass


class _Cost(_Part):
    shedding: float
    curtailment: float
    travel: float
    v2g_compensation: float
    total: float
    social: float
    fuel: float = 0


class _Voltage(_Part):
    min: float | None
    max: float | None


class _Vehicles(_Part):
    departed: float
    arrived: float | None
    en_route: float | None
    vehicle_hours: float
    v2g_sessions: float
    released: float | None = None
    stranded: float | None = None


class _Violations(_Part):
    voltage: float
    line_loading: float
    generator: float


class _Phases(_Part):
    spread_pu: float | None
    phase_lost: float
    phase_overload: float


class _Seconds(_Part):
    mean: float | None
    max: float | None


class _Attach(_Part):
    steps: dict[str, int]


class _Provenance(_Part):
    controller: str
    seed: NonNegativeInt
    attach: _Attach = Field(default_factory=lambda: _Attach(steps={}))


class _Communication(_Part):
    readings_lost: float
    commands_lost: float


class _Stress(_Part):
    figure: str
    evaluations: int
    forecast: float | None
    worst: float | None


class RunSummary(_Part):
    status: Literal["finished", "failed", "interrupted"]
    error: str | None
    periods_simulated: int
    cost: _Cost
    voltage_pu: _Voltage
    vehicles: _Vehicles
    violations: _Violations
    phases: _Phases | None = None
    balanced_steps: float = 0
    fuel_l: float = 0
    left: dict[str, float | None] = Field(default_factory=dict)
    switch_operations: float
    rejected_actions: float
    controller_errors: float = 0
    missed_deadlines: float = 0
    decision_seconds: _Seconds
    provenance: _Provenance
    stress: _Stress | None = None
    communication: _Communication | None = None
    input_warnings: list[str] = Field(default_factory=list)


class _Spread(_Part):
    mean: float
    mean_ci: _Interval
    worst: float
    cvar: float
    cvar_ci: _Interval
    censored: NonNegativeInt = 0


class _Requirement(_Part):
    requirement: str
    verdict: str
    reason: str


class _Controller(_Part):
    finished: int
    failed: int
    figures: dict[str, _Spread]
    requirements: list[_Requirement]
    worst_day: dict[str, Any] | None
    reality_gap: dict[str, Any] | None


class _Difference(_Part):
    mean: float
    ci: _Interval


class _Pair(_Part):
    controller: str
    against: str
    figures: dict[str, _Difference]


class _Point(_Part):
    sweep: dict[str, Any]
    ranking: list[str]
    controllers: dict[str, _Controller]
    differences: list[_Pair]


class StudySummary(_Part):
    status: Literal["finished", "interrupted"]
    scenario: str
    plant: str
    grid_solver: str
    samples: int
    seed: int
    confidence: float
    tail: float
    controllers: list[str]
    sweep: dict[str, Any]
    verdict: str | None
    points: list[_Point]
    resilience_rows: NonNegativeInt | None = None
    input_warnings: list[str] = Field(default_factory=list)


def check_shape(path: Path, summary: Mapping[str, Any], shape: type[BaseModel]) -> None:
    """Raise `InputError` with every key of the `summary` that is missing or of the wrong type."""
    try:
        shape.model_validate(summary)
    except ValidationError as error:
        found = {".".join(map(str, each["loc"])): each for each in error.errors()}
        missing = [key for key, each in found.items() if each["type"] == "missing"]
        problems = [Problem(str(path), WHOLE_FILE, f"the summary lacks {', '.join(missing)}", MEND)] if missing else []
        for key, each in found.items():
            if each["type"] != "missing":
                wanted = _WANTED.get(each["type"]) or each.get("ctx", {}).get("expected", "what belongs here")
                problems.append(Problem(str(path), key, f"{reprlib.repr(each['input'])} is not {wanted}", MEND))
        raise listing(problems) from None
    try:
        json.dumps(summary, allow_nan=False)
    except ValueError:
        raise bad_input(path, WHOLE_FILE, "it holds NaN or Infinity, which JSON does not allow", MEND) from None
