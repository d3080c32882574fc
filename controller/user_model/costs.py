"""Split the cost of a period into what a run would be charged, and what only steers the solver."""

from dataclasses import dataclass

import numpy as np

from controller.planning.topology.costs import operation_price
from controller.user_model.period import Period
from controller.user_model.situation import Situation
from scenarios.arrays import Floats

_COLUMNS_OF = {
    "curtailment": ("curtailed_kw",),
    "fuel": ("generator_kw", "running"),
    "violations": ("outside_band",),
}
_KEPT_FUEL_PER_L = 1e-4
"""In $. The stage lets fuel vanish, so without this gain `next_fuel_l` could be less than what is left."""


@dataclass(frozen=True)
class Costs:
    """Each array is in $ for a unit of each column."""

    planned: dict[str, Floats]
    """By the part of the score. Shedding is not among them, since the block writes it in its own `shed_kw`."""
    slack: Floats
    preferences: Floats

    @classmethod
    def of(cls, situation: Situation, period: Period) -> "Costs":
        """The pay to drivers counts as in the score. As the paper's gain, a higher price would always look better."""
        model, scenario, columns = situation.model, situation.scenario, period.columns
        prices, left = scenario.settings.costs, period.stage.cost.copy()

        def taken(*names: str) -> Floats:
            part, own = np.zeros(len(left)), period.named(*names)
            part[own], left[own] = left[own], 0
            return part

        taken("served", "load_factor")
        planned = {part: taken(*names) for part, names in _COLUMNS_OF.items()}
        left[columns["v2g_kw"]] = prices.compensation_weight * scenario.time.period_hours * situation.price_per_kwh
        planned["compensation"] = taken("v2g_kw")
        preferences = model.tidied(period.stage).cost - period.stage.cost + taken("short_of_phases")
        preferences[columns["operated"]] += operation_price(scenario)
        preferences[columns["next_fuel_l"]] -= _KEPT_FUEL_PER_L
        slack = np.zeros(len(left))
        slack[model.slacks], left[model.slacks] = left[model.slacks], 0
        planned["travel"] = np.zeros(len(left))
        planned["travel"][: model.width] = prices.travel_per_vehicle_hour * model.vehicle_hours
        left -= planned["travel"]
        planned["other"] = np.where(np.abs(left) > 1e-9, left, 0)
        return cls(planned, slack, preferences)
