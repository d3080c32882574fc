"""Heat pumps that catch up after an outage: `twin run blackout33 --attach examples/heat_pumps.py:attach`."""

import math

import mosaik_api_v3
from mosaik.starters import PythonStarter

OUTSIDE_C, WANTED_C = 0.0, 20.0
COOLING_HOURS = 30.0  # The time constant of an unheated house.
HOLDING_KW, RATED_KW = 40.0, 100.0  # What keeps the houses at WANTED_C, and the most that their pumps draw.


class HeatPumps(mosaik_api_v3.Simulator):
    """Each `Pump` is the heat pumps of one street. The colder its houses are, the more it asks for."""

    def __init__(self):
        pump = {"public": True, "params": [], "attrs": ["vm_pu", "p_kw", "indoor_c"]}
        super().__init__({"type": "time-based", "models": {"Pump": pump}})
        self.pumps = {}

    def init(self, sid, time_resolution):
        self.kept = math.exp(-time_resolution / 3600 / COOLING_HOURS)  # A tick is one grid step.
        return self.meta

    def create(self, num, model):
        names = [f"pump{len(self.pumps) + number}" for number in range(num)]
        self.pumps |= {name: {"indoor_c": WANTED_C, "p_kw": HOLDING_KW} for name in names}
        return [{"eid": name, "type": model} for name in names]

    def step(self, time, inputs, max_advance):
        kelvin_per_kw = (WANTED_C - OUTSIDE_C) / HOLDING_KW
        for name, pump in self.pumps.items():
            # The voltage is that of the step before, and 0 if the bus was dark.
            (vm_pu,) = inputs[name]["vm_pu"].values()
            settles_at_c = OUTSIDE_C + kelvin_per_kw * pump["p_kw"] * (vm_pu > 0)
            pump["indoor_c"] = settles_at_c + self.kept * (pump["indoor_c"] - settles_at_c)
            # It asks also while it is dark, so that what it goes without counts as shed.
            needed_c = (WANTED_C - self.kept * pump["indoor_c"]) / (1 - self.kept)
            pump["p_kw"] = min((needed_c - OUTSIDE_C) / kelvin_per_kw, RATED_KW)
        return time + 1

    def get_data(self, outputs):
        return {name: {each: self.pumps[name][each] for each in wanted} for name, wanted in outputs.items()}


def attach(world, entities):
    pump = world.start(PythonStarter(HeatPumps)).Pump()
    world.connect(pump, entities.buses[18], ("p_kw", "extra_load_kw"))
    world.connect(entities.buses[18], pump, "vm_pu", time_shifted=True, initial_data={"vm_pu": 1.0})
