"""Reconnect what the storm cut off, pay EVs to help, and announce the cuts that cannot be avoided."""

import math

import twin


class Restore(twin.Controller):
    def __init__(self, price: float = 0.8) -> None:
        self.price = price

    def act(self, observation: twin.Observation) -> twin.Action:
        if observation.period == 0:
            return twin.Action(
                close_lines=["9-15", "12-22"],
                v2g_invitations=dict.fromkeys(observation.stations, math.inf),
                price_per_kwh=dict.fromkeys(observation.stations, self.price),
            )
        # A cut costs a third as much if announced. Ask for what each bus just got, and a little more.
        shares = {
            bus: min(1.0, observation.served_kw[bus] / demand_kw + 0.1)
            for bus, demand_kw in observation.load_kw.items()
            if demand_kw > 0
        }
        return twin.Action(load_share=shares)
