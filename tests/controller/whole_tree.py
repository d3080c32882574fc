"""The min-max cost by brute force: a decision at every node of the tree of vertices, in one MILP for SciPy."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def whole_tree(stages, sets, initial):
    points = [[sets[0].centre], *(each.vertices() for each in sets[1:])]
    branches = [range(len(each)) for each in points]
    nodes = [path for depth in range(len(stages)) for path in itertools.product(*branches[: depth + 1])]
    own = [stages[len(node) - 1] for node in nodes]
    start = dict(zip(nodes, np.cumsum([0, *(len(stage.cost) for stage in own)]), strict=False))
    low, high = (np.append(np.concatenate([getattr(stage, end) for stage in own]), 0) for end in ("low", "high"))
    low[-1], high[-1] = -np.inf, np.inf
    worst, links, leaves = np.eye(1, len(low), len(low) - 1)[0], [], []
    for node, stage in zip(nodes, own, strict=True):
        low[start[node] + stage.uncertain] = high[start[node] + stage.uncertain] = points[len(node) - 1][node[-1]]
        if len(node) == 1:
            low[stage.incoming] = high[stage.incoming] = initial
            continue
        for incoming, outgoing in zip(stage.incoming, stages[len(node) - 2].outgoing, strict=True):
            links.append(np.zeros(len(low)))
            links[-1][[start[node] + incoming, start[node[:-1]] + outgoing]] = 1, -1
        if len(node) == len(stages):
            leaves.append(-worst)
            for depth, each in enumerate(stages, start=1):
                leaves[-1][start[node[:depth]] + np.arange(len(each.cost))] = each.cost
    blocks = sparse.block_diag([*(stage.matrix for stage in own), np.zeros((0, 1))])
    limits = (np.concatenate([getattr(stage, end) for stage in own]) for end in ("row_low", "row_high"))
    rows = [LinearConstraint(blocks, *limits), LinearConstraint(links, 0, 0), LinearConstraint(leaves, ub=0)]
    integer = np.append(np.concatenate([stage.integer for stage in own]), False)
    return milp(worst, constraints=rows, integrality=integer, bounds=Bounds(low, high), options={"mip_rel_gap": 0}).fun
