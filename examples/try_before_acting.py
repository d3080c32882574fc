"""A controller that knows nothing of the feeder, and finds its switching and its cuts by trying them on the AC grid."""

from dataclasses import replace

import twin


class TryFirst(twin.Controller):
    def reset(self, scenario: twin.Scenario, seed: int) -> None:
        self.scenario = scenario

    def act(self, observation: twin.Observation) -> twin.Action:
        everyone = twin.Action(load_share=dict.fromkeys(observation.load_kw, 1.0))
        open_lines = set(self.scenario.feeder.line_names) - observation.closed_lines - observation.damaged_lines
        choices = [everyone, *(replace(everyone, close_lines=[line]) for line in sorted(open_lines))]
        tried = [(action, twin.try_action(self.scenario, observation, action)) for action in choices]
        action, trial = min(tried, key=lambda each: (not each[1].ok, self.weighted_cut_kw(each[1])))
        # What the trial had to cut in an emergency is cheaper if it is cut by plan.
        load_kw = observation.load_kw
        shares = {bus: 1 - cut_kw / load_kw[bus] for bus, cut_kw in trial.shed_emergency_kw.items() if cut_kw > 0}
        return replace(action, load_share={**action.load_share, **shares})

    def weighted_cut_kw(self, trial: twin.Trial) -> int:
        """Return the load that is not served, weighted by priority; rounded, so that no switch moves for nothing."""
        buses = zip(self.scenario.feeder.buses, self.scenario.priority, strict=True)
        return round(
            sum(weight * (trial.shed_planned_kw[bus.id] + trial.shed_emergency_kw[bus.id]) for bus, weight in buses)
        )


if __name__ == "__main__":
    scenario = twin.load("ieee33", {"time.start": "18:00", "time.periods": 4})
    for controller in ("hold", TryFirst):
        summary = twin.run(scenario, controller, seed=1).summary
        print(f"{summary['provenance']['controller']}: shedding costs {summary['cost']['shedding']:.0f} $")
