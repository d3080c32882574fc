"""What passes between a planner and a plant that is the planner's own model, besides actions and observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.multistage.stage import Columns
from scenarios.arrays import Floats
from simulators.signals import Plan, Positions


@dataclass(frozen=True, kw_only=True)
class StagePlan(Plan):
    """A plan with the whole decision behind it. Only the model plant reads that; the twin goes by the levers."""

    values: Floats = field(repr=False, compare=False)
    columns: Mapping[str, Columns] = field(repr=False, compare=False)
    reserve: Floats = field(repr=False, compare=False)
    """The part of `extra_kw`, then of `extra_kvar`, that is not a loss."""

    def __getitem__(self, variable: str) -> Floats:
        return self.values[self.columns[variable]]


@dataclass(frozen=True)
class Tracked(Positions):
    """The model has no single vehicles to show, but its state needs no measuring."""

    state: Floats
    """The part of `StageModel.state_names` that follows the generators."""
