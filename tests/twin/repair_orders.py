"""Small cases on which every order of repairs can be tried."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

import twin
from controller.planning.crews import Dispatcher
from scenarios.events import Change
from tests.builders import build
from twin.cosim.observer import Observer


class SmallCase:
    """A random tree behind a substation, with its own count of what each order of repairs leaves unserved."""

    PERIODS = 96

    def __init__(self, folder, seed, crews, damaged):
        random = np.random.default_rng(seed)
        self.parent = {bus: int(random.integers(1, bus)) for bus in range(2, 10)}
        loads = {bus: int(random.integers(0, 400)) for bus in self.parent}
        priority = {bus: float(random.choice([0.2, 0.2, 0.5, 1])) for bus in self.parent}
        self.worth = {bus: loads[bus] * priority[bus] for bus in self.parent}
        self.line = {f"{self.parent[bus]}-{bus}": int(bus) for bus in random.permutation(list(self.parent))[:damaged]}
        self.site = {line: int(random.integers(1, 6)) for line in self.line}
        self.hours = {line: float(random.choice([0.5, 1, 2, 3, 5])) for line in self.line}
        self.depots = [int(random.integers(1, 6)) for _ in range(crews)]
        self.scenario = build(
            folder,
            periods=self.PERIODS,
            loads={1: 0} | loads,
            lines=[(parent, bus) for bus, parent in self.parent.items()],
            links=[(*pair, 900, 20) for node in range(1, 5) for pair in ((node, node + 1), (node + 1, node))],
            trips={(1, 2): 1},
            grid={
                "substation": "available",
                "damaged_lines": list(self.line),
                "load_priority": {str(bus): each for bus, each in priority.items()},
            },
            crews=[{"name": str(number), "node": node} for number, node in enumerate(self.depots)],
            repairs={"hours": self.hours, "nodes": self.site, "spread": 0},
        )

    def periods(self, node, line):
        return int(np.ceil((20 * abs(node - self.site[line]) + 60 * self.hours[line]) / 15))

    def cost(self, tours):
        whole_from = {}
        for node, tour in zip(self.depots, tours, strict=True):
            period = 0
            for line in tour:
                period, node = period + self.periods(node, line), self.site[line]
                whole_from[self.line[line]] = period
        lit = {1: 0}
        for bus, parent in self.parent.items():
            lit[bus] = max(lit[parent], whole_from.get(bus, 0))
        return sum(worth * min(lit[bus], self.PERIODS) for bus, worth in self.worth.items())

    def best(self):
        cuts = [
            each
            for each in product(range(len(self.line) + 1), repeat=len(self.depots) - 1)
            if list(each) == sorted(each)
        ]
        return min(
            self.cost([order[start:end] for start, end in zip((0, *cut), (*cut, None), strict=True)])
            for order in permutations(self.line)
            for cut in cuts
        )

    def planned(self):
        """Ask the dispatcher whenever a crew is free, as a run without traffic does."""
        dispatcher, seen, outages = Dispatcher(self.scenario), Observer(self.scenario).first(), self.scenario.outages()
        tours, jobs, now = [[] for _ in self.depots], {}, 0
        while sum(map(len, tours)) < len(self.line):
            crews = {
                str(crew): self.reading(tour, jobs.get(crew), self.depots[crew], now) for crew, tour in enumerate(tours)
            }
            targets, _ = dispatcher.send(replace(seen, period=now, crews=crews), outages, [])
            for crew, tour in enumerate(tours):
                if crew not in jobs and (line := targets[str(crew)]):
                    jobs[crew] = now + self.periods(crews[str(crew)].node, line)
                    tour.append(line)
            now = min(jobs.values())
            done = [tours[crew][-1] for crew in list(jobs) if jobs[crew] == now and jobs.pop(crew)]
            outages = outages.after(Change(now, "line", self.scenario.feeder.find_line(line), 1.0) for line in done)
        return self.cost(tours)

    def reading(self, tour, due, depot, now):
        node = self.site[tour[-1]] if tour else depot
        if due is None:
            return twin.CrewReading(activity="idle", node=node)
        worked = 60 * self.hours[tour[-1]] - 15 * (due - now)
        return twin.CrewReading(activity="working", target=tour[-1], node=node, worked_minutes=worked)
