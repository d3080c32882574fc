"""An observation that can travel in `info`, which learning libraries copy, pickle and compare."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simulators.signals import Observation
from twin.remote.spelling import spell


class PortableObservation(Observation):
    """Its mappings are plain dicts, as read-only views cannot be pickled, and equal arrays make it equal."""

    @classmethod
    def of(cls, observation: Observation) -> "PortableObservation":
        fields = _with_dicts(observation)
        fields["levers"] = replace(observation.levers, **_with_dicts(observation.levers))
        return cls(**fields)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Observation) and spell(self) == spell(other)


def _with_dicts(signal: object) -> dict[str, Any]:
    return {name: dict(value) if isinstance(value, Mapping) else value for name, value in vars(signal).items()}
