"""A controller of a few lines, beside `hold` on the first twelve hours of ieee33."""

import math

import twin


class CloseTiesAndInvite(twin.Controller):
    def act(self, observation: twin.Observation) -> twin.Action:
        if observation.period > 0:
            return twin.Action()  # What an action leaves out stays as it is.
        return twin.Action(
            close_lines=["9-15", "12-22"],
            v2g_invitations=dict.fromkeys(observation.stations, math.inf),
            price_per_kwh=dict.fromkeys(observation.stations, 0.8),
        )


if __name__ == "__main__":
    scenario = twin.load("ieee33", {"time.periods": 48})
    for controller in ("hold", CloseTiesAndInvite()):
        summary = twin.run(scenario, controller, seed=1).summary
        print(f"{summary['provenance']['controller']}: {summary['energy_kwh']['served']:.0f} kWh served")
