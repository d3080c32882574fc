"""Make a stage smaller by writing some of its columns in terms of the others."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from controller.multistage.stage import Columns, Eliminated, Stage, Vector


class Elimination:
    """Solves one equation for each of `columns`, and holds those that are `idle` at the value nearest to 0.

    Their bounds, their costs and the inequalities that hold them are given up. Row numbers differ from stage to stage,
    so an equation is named by a column that stands in no other row. `markers` has one for each of `columns`.
    No column may depend on itself through others. It serves every stage that has the same equations.
    """

    def __init__(self, stage: Stage, columns: Columns, markers: Columns, idle: Columns) -> None:
        self._markers, self._gone = markers, np.zeros(len(stage.cost))
        self._gone[columns] = self._gone[idle] = 1
        held = np.zeros(len(stage.cost))
        held[idle] = np.clip(0, stage.low[idle], stage.high[idle])
        rows = self._rows(stage)
        pivots = stage.matrix[rows][:, columns].diagonal()
        equations = sparse.diags_array(1 / pivots) @ stage.matrix[rows]
        others = sparse.diags_array(1 - self._gone)
        rule, constant = -equations @ others, stage.row_low[rows] / pivots - equations @ held
        # Each step doubles the length of the chains of equations that have been resolved.
        links = sparse.triu(-equations[:, columns], 1) + sparse.tril(-equations[:, columns], -1)
        while links.nnz:
            rule, constant, links = rule + links @ rule, constant + links @ constant, links @ links
        held[columns] = constant
        placed = sparse.csr_array(sparse.eye_array(len(held), format="csc")[:, columns] @ rule)
        self._whole = sparse.csr_array(others + placed)
        self._eliminated = Eliminated(0, np.flatnonzero(self._gone), placed, held)

    def applied(self, stage: Stage) -> Stage:
        """Return the stage without those equations. Its columns keep their numbers."""
        kept = (stage.row_low == stage.row_high) | (abs(stage.matrix) @ self._gone == 0)
        kept[self._rows(stage)] = False
        matrix = stage.matrix[kept]
        shift = matrix @ self._eliminated.constant
        return replace(
            stage,
            matrix=matrix @ self._whole,
            row_low=stage.row_low[kept] - shift,
            row_high=stage.row_high[kept] - shift,
            eliminated=(self._eliminated,),
        )

    def _rows(self, stage: Stage) -> Columns:
        matrix, row_of = stage.matrix, np.zeros(len(stage.cost), np.intp)
        row_of[matrix.indices] = np.repeat(np.arange(len(stage.row_low)), np.diff(matrix.indptr))
        return row_of[self._markers]


def remaining(stage: Stage) -> Columns:
    """Return the columns that have not been eliminated."""
    left = np.ones(len(stage.cost), bool)
    for each in stage.eliminated:
        left[each.first + each.columns] = False
    return np.flatnonzero(left)


def compacted(stage: Stage) -> Stage:
    """Return the stage with its `remaining` columns alone, numbered anew."""
    if not stage.eliminated:
        return stage
    left, place, matrix = remaining(stage), np.zeros(len(stage.cost), np.int32), stage.matrix
    place[left] = np.arange(len(left))
    return replace(
        stage,
        matrix=sparse.csr_array((matrix.data, place[matrix.indices], matrix.indptr), (matrix.shape[0], len(left))),
        **{name: getattr(stage, name)[left] for name in ("cost", "low", "high", "integer")},
        **{name: place[getattr(stage, name)].astype(np.intp) for name in ("incoming", "outgoing", "uncertain")},
        eliminated=(),
    )


def completed(stage: Stage, values: Vector) -> Vector:
    """Return the values of all columns. `values` has 0 for those that are eliminated, and is changed."""
    for each in stage.eliminated:
        own = values[each.first : each.first + len(each.constant)]
        own += each.rule @ own + each.constant
    return values
