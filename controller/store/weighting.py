"""What the bounds of a policy mean where a random return of the substation gives the periods weights."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from controller.model.stage import StageModel


@dataclass(frozen=True)
class Weighting:
    """As text, it says which cost the bounds hold for."""

    caution: Annotated[float, Field(ge=0, le=1)]
    estimates_the_rest: bool = False
    """Whether the cost after the return is estimated from the stocks that are left. Without stocks it is left out."""

    @classmethod
    def of(cls, model: StageModel) -> "Weighting | None":
        """Return None if every period counts in full."""
        caution = float(model.scenario.settings.planning.caution)
        return cls(caution, bool(len(model.stocks))) if (model.weights < 1).any() else None

    def __str__(self) -> str:
        counted = "with each period counted by the chance that the outage lasts"
        if self.caution == 1:
            counted = "at its latest time, as a caution of 1 has it"
        elif self.caution:
            counted += f", raised towards 1 by a caution of {self.caution:g}"
        rest = "a coarse estimate of the grid's cost" if self.estimates_the_rest else "no cost"
        return f"the cost until the substation returns, {counted}, with {rest} after that, and not the cost of a run"
