"""The formats of a scenario file. Every key is allowed in all of them: a format only chooses defaults."""

from typing import Any, TypeVar

from scenarios.settings.types import Table

FORMATS = (1, 2)
DEFAULTS: dict[tuple[str, str], tuple[Any, ...]] = {
    ("protection", "enabled"): (False, True),
    ("costs", "compensation_weight"): (0.0, 1.0),
    ("planning", "objective"): ("paper", "score"),
    ("planning", "training_passes"): (30, "auto"),
    ("evaluation", "reward_cost"): ("total", "score"),
    ("evaluation", "stress_cost"): ("social", "score"),
    ("evaluation", "private_seed"): (False, True),
    ("evaluation", "few_days"): ("warn", "no verdict"),
    ("grid", "idle_storage"): (False, True),
    ("grid", "generators_hold_voltage"): (False, True),
    ("drivers", "reroute_share"): (0.0, 1.0),
    ("drivers", "share_ties"): (False, True),
    ("roads", "stuck_minutes"): ("never", 5.0),
}
"""By table and key: the default in each of `FORMATS`.

A key's field declares the default of format 1, so that fingerprints, which leave defaults out, stay as released.
"""

_Settings = TypeVar("_Settings", bound=Table)


def first_default(table: str, key: str) -> Any:
    return DEFAULTS[table, key][0]


def defaults_of(format: int) -> dict[tuple[str, str], Any]:
    """Return the defaults that this format chooses, by table and key."""
    return {key: values[FORMATS.index(format)] for key, values in DEFAULTS.items()}


def with_defaults(settings: _Settings, format: int) -> _Settings:
    """Return the settings with the format's default for each key that they do not state. It still counts as unset."""
    tables: dict[str, Any] = dict(settings)
    for (name, key), default in defaults_of(format).items():
        if (table := tables[name]) and key not in table.model_fields_set:
            tables[name] = table.model_construct(table.model_fields_set, **{**dict(table), key: default})
    return settings.model_construct(settings.model_fields_set, **tables)
