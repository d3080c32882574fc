"""A controller as a plain mosaik simulator, which needs nothing of the twin. See docs/guides/remote.md.

twin run ieee33 --controller twin:RemoteController --option command="python examples/remote/simulator.py"
"""

import math
import sys

import mosaik_api_v3

MODEL = {"public": True, "params": ["format", "scenario"], "attrs": ["observation", "action"]}


def decide(scenario, observation):
    """Shed the least critical load that the sources cannot carry, and invite EVs while there is a shortage."""
    supply_kw = sum(generator["p_max_kw"] for generator in scenario["generators"])
    supply_kw += sum(observation["renewable_kw"].values())
    supply_kw += sum(station["offered_kw"][-1] for station in observation["stations"].values() if station["offered_kw"])
    left_kw = math.inf if scenario["substations"] else 0.95 * supply_kw  # The rest is for losses.
    shares = {}
    for bus in sorted(scenario["buses"], key=lambda bus: -bus["priority"]):
        load_kw = observation["load_kw"][str(bus["id"])]  # JSON's keys are text.
        shares[bus["id"]] = min(1, max(0, left_kw / load_kw)) if load_kw > 0 else 1
        left_kw -= load_kw
    return {
        "load_share": shares,
        "v2g_invitations": dict.fromkeys(observation["stations"], "Infinity" if left_kw < 0 else 0),
        "price_per_kwh": dict.fromkeys(observation["stations"], 0.8),
    }


class ShedAndInvite(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "time-based", "models": {"Controller": MODEL}})

    def create(self, num, model, format, scenario):
        if format != 1:
            raise ValueError(f"cannot read messages of format {format}")
        self.scenario = scenario
        return [{"eid": "controller", "type": model}]

    def step(self, time, inputs, max_advance):
        self.action = decide(self.scenario, inputs["controller"]["observation"]["twin.plant"])
        return time + 1

    def get_data(self, outputs):
        return {"controller": {"action": self.action}}


if __name__ == "__main__":
    sys.exit(mosaik_api_v3.start_simulation(ShedAndInvite(), configure_logging=False))
