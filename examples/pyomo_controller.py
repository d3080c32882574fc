"""A controller on the twin's own planning model, with a rule of its own: every bus should get some power.

The built-in planners shed the cheapest buses whole. This one also pays for every kWh by which a bus gets less than a
fifth of its demand. See docs/guides/planning-model.md.
"""

import pyomo.environ as pyo

import twin


class FairShare(twin.Controller):
    def __init__(self, least_share: float = 0.2, price_per_kwh: float = 10.0, periods: int = 2) -> None:
        self.least_share, self.price_per_kwh, self.periods = least_share, price_per_kwh, periods

    def reset(self, scenario: twin.Scenario, seed: int) -> None:
        self.scenario = scenario
        self.damage_seen: frozenset[str] | None = None

    def act(self, observation: twin.Observation) -> twin.Action:
        # Switching makes the model a MILP and uses up operations, so it is tried only when the damage has changed.
        news, self.damage_seen = observation.damaged_lines != self.damage_seen, observation.damaged_lines
        periods, switching = (1, "now") if news else (self.periods, "hold")
        model = twin.planning_model(self.scenario, periods, observation=observation, switching=switching)

        def least_service(model: pyo.ConcreteModel, t: int, bus: int | str) -> object:
            period = model.period[t]
            return period.served_kw[bus] + model.unfair_kw[t, bus] >= self.least_share * period.demand_kw[bus]

        model.unfair_kw = pyo.Var(model.periods, model.buses, within=pyo.NonNegativeReals)
        model.least_service = pyo.Constraint(model.periods, model.buses, rule=least_service)
        unfair_kwh = self.scenario.time.period_hours * sum(model.unfair_kw.values())
        model.objective.expr += self.price_per_kwh * unfair_kwh

        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0.01, "threads": 1})
        return twin.planned_action(model)


if __name__ == "__main__":
    scenario = twin.load("ieee33", {"time.start": "18:00", "time.periods": 2, "time.grid_step_minutes": 15})
    for controller in ("hold", FairShare):
        summary = twin.run(scenario, controller, seed=1).summary
        name, score = summary["provenance"]["controller"], summary["cost"]["score"]
        print(f"{name}: the score is {score:.0f} $, with {summary['rejected_actions']} refused actions")
