"""A Markov chain of a few points for each stage, and cuts under the expected cost on it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.stats import t as student

from controller.multistage.program import Cuts, Program, Solution
from controller.multistage.seeds import WholeHorizon
from controller.multistage.stage import Columns, Stage, Vector

_CONFIDENCE = 0.95
_KMEANS_RUNS = 10


@dataclass(frozen=True, eq=False)
class Lattice:
    points: tuple[Vector, ...]
    """By stage, node and coordinate. The first stage has one node."""
    chances: tuple[Vector, ...]
    """By stage but the last: the chance of going from each of its nodes to each of the next stage's."""
    units: Vector
    """By stage and coordinate: what counts as a distance of 1."""

    @classmethod
    def fitted(cls, paths: Vector, nodes: int, random: np.random.Generator) -> "Lattice":
        """Cluster `paths`, given by sample, stage and coordinate, and count how they pass between the clusters."""
        deviations = paths.std(axis=0)
        units = np.where(deviations > 1e-9, deviations, 1.0)
        stages = paths.swapaxes(0, 1)
        labels = [_clusters(own / unit, nodes, random) for own, unit in zip(stages, units, strict=True)]
        members = [np.eye(each.max() + 1)[each] for each in labels]
        points = tuple(each.T @ own / each.sum(axis=0)[:, None] for each, own in zip(members, stages, strict=True))
        return cls(points, tuple(now.T @ later / now.sum(axis=0)[:, None] for now, later in pairwise(members)), units)

    def nearest(self, stage: int, point: Vector) -> int:
        return int((((self.points[stage] - point) / self.units[stage]) ** 2).sum(axis=1).argmin())

    def chances_from(self, stage: int, node: int, later: int) -> Vector:
        """Return the chance of each node of a `later` stage, from `node` of `stage`."""
        chances = np.eye(len(self.points[stage]))[node]
        for step in self.chances[stage:later]:
            chances = chances @ step
        return np.asarray(chances)

    def path(self, random: np.random.Generator) -> list[int]:
        nodes = [0]
        for step in self.chances:
            nodes.append(int(random.choice(step.shape[1], p=step[nodes[-1]])))
        return nodes

    def tree_size(self) -> float:
        """Return the number of nodes in the tree of all paths."""
        level, size = np.ones(1), 1.0
        for step in self.chances:
            level = np.minimum(level @ (step > 0), 1e18)
            size += level.sum()
        return float(size)


class _Visit(NamedTuple):
    stage: int
    node: int
    state: Vector
    chance: float
    cost: float


class LatticeTrainer:
    """Each node of the next stage has its own cuts. So a stage's nodes share one program, and differ in its weights."""

    def __init__(self, stages: Sequence[Stage], lattice: Lattice, initial: Vector) -> None:
        self.stages = stages
        self.lattice = lattice
        self._initial = initial
        futures = [*map(len, lattice.points[1:]), 1]
        self._programs = [Program(stage, f"stage {n}", futures[n]) for n, stage in enumerate(stages)]
        self.passes = 0

    @property
    def cuts(self) -> list[list[Cuts]]:
        """By stage but the last, and node of the next stage: the lower estimate of the cost-to-go from that node."""
        return [list(program.futures) for program in self._programs[:-1]]

    def seed(self) -> None:
        """Add a cut for every node from one LP, along the mean path.

        By Jensen's inequality a node costs no less than its own mean path, and that no less than the tangent says.
        """
        lattice = self.lattice
        means = [lattice.chances_from(0, 0, number) @ points for number, points in enumerate(lattice.points)]
        shift = np.zeros(0)
        tangents = WholeHorizon(self.stages, self._initial).tangents(means)
        for number, tangent in reversed(list(enumerate(tangents, start=1))):
            later = lattice.chances[number] @ shift if len(shift) else 0
            shift = (lattice.points[number] - means[number]) @ tangent.in_point + later
            for node, own in enumerate(shift):
                self._programs[number - 1].add(replace(tangent.cut, intercepts=tangent.cut.intercepts + own), node)

    def run_pass(self) -> float:
        """Go forward along a sampled path, and add cuts for every node going back. Return the lower bound."""
        path = self.forward(self.lattice.path(np.random.default_rng(self.passes)))
        for number in range(len(self.stages) - 1, 0, -1):
            for node in range(len(self.lattice.points[number])):
                self._cut(number, path[number].values[self.stages[number].incoming], node)
        self.passes += 1
        return self.lower_bound()

    def lower_bound(self) -> float:
        return self._solve(0, self._initial, 0).value

    def forward(self, nodes: Sequence[int]) -> list[Solution]:
        state, path = self._initial, []
        for number, (stage, node) in enumerate(zip(self.stages, nodes, strict=True)):
            path.append(self._solve(number, state, node))
            state = stage.state(path[-1].values)
        return path

    def sweep(self) -> None:
        """Add cuts wherever the policy goes on the whole tree of paths. Sampled paths can miss a place for long."""
        for visit in reversed(self._tree()[1:]):
            self._cut(visit.stage, visit.state, visit.node)

    def expected_cost(self) -> float:
        """Return the policy's cost over the whole tree of paths, which proves an upper bound."""
        return sum(visit.chance * visit.cost for visit in self._tree())

    def estimated_cost(self, paths: int) -> float:
        """Return the upper end of a one-sided 95% interval for the policy's expected cost.

        That cost is the lower bound, plus the mean of what the cuts fall short by along a path. This sum varies far
        less than the path's cost does. The paths are not those of training.
        """
        random, shortfalls = np.random.default_rng([1, self.passes]), []
        for _ in range(paths):
            nodes = self.lattice.path(random)
            later = zip(self.forward(nodes)[1:], nodes[1:], self.stages[1:], self._programs, strict=False)
            shortfalls.append(
                sum(
                    found.value - earlier.futures[node].at(found.values[stage.incoming])
                    for found, node, stage, earlier in later
                )
            )
        margin = student.ppf(_CONFIDENCE, paths - 1) * np.std(shortfalls, ddof=1) / np.sqrt(paths)
        return self.lower_bound() + max(float(np.mean(shortfalls) + margin), 0.0)

    def _tree(self) -> list[_Visit]:
        level, visits = [(1.0, self._initial, 0)], []
        for number, stage in enumerate(self.stages):
            following = []
            for chance, state, node in level:
                values = self._solve(number, state, node).values
                visits.append(_Visit(number, node, state, chance, float(stage.cost @ values)))
                step = self.lattice.chances[number][node] if number < len(self.lattice.chances) else ()
                following += [(chance * each, stage.state(values), later) for later, each in enumerate(step) if each]
            level = following
        return visits

    def _cut(self, number: int, state: Vector, node: int) -> None:
        found, earlier = self._solve(number, state, node), self._programs[number - 1]
        if found.value > earlier.futures[node].at(state) + 1e-7 * (1 + abs(found.value)):
            earlier.add(Cuts.tangent(state, found.value, found.slopes[self.stages[number].incoming]), node)

    def _solve(self, number: int, state: Vector, node: int) -> Solution:
        program = self._programs[number]
        program.fix(program.stage.incoming, state)
        program.fix(program.stage.uncertain, self.lattice.points[number][node])
        if number < len(self.lattice.chances):
            program.weigh(self.lattice.chances[number][node])
        return program.solve()


def _clusters(points: Vector, most: int, random: np.random.Generator) -> Columns:
    """Return each point's cluster: the best of several runs of k-means. The clusters are numbered without gaps."""
    distinct, labels = np.unique(points.round(9), axis=0, return_inverse=True)
    if len(distinct) > most:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            runs = [vq(points, kmeans2(points, most, minit="++", rng=random)[0]) for _ in range(_KMEANS_RUNS)]
        labels = np.unique(min(runs, key=lambda run: run[1] @ run[1])[0], return_inverse=True)[1]
    return labels.ravel()
