"""A Markov chain of a few points for each stage, fitted to sampled paths."""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from controller.multistage.stage import Columns, Vector

_STARTS = 10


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

    def onward(self, stage: int, node: int, later: int) -> Vector:
        """Return the chance of each node of a `later` stage."""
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


def _clusters(points: Vector, most: int, random: np.random.Generator) -> Columns:
    """Return each point's cluster: the best of several runs of k-means. The clusters are numbered without gaps."""
    distinct, labels = np.unique(points.round(9), axis=0, return_inverse=True)
    if len(distinct) > most:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            runs = [vq(points, kmeans2(points, most, minit="++", rng=random)[0]) for _ in range(_STARTS)]
        labels = np.unique(min(runs, key=lambda run: run[1] @ run[1])[0], return_inverse=True)[1]
    return labels.ravel()
