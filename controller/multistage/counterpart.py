"""The robust counterpart: one LP for the linear rules of several stages that hold at every point of every set."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controller.multistage.program import COST_UNIT, Program, SolveError
from controller.multistage.rules import Group, Mask, Reaction, Rule, Signal, excess, limits, total_cost
from controller.multistage.stage import NOWHERE, Columns, LpBuilder, Stage, Term, Vector, chain

_WORST_WEIGHT = 0.99
"""The weight of the worst case in the objective. The rest is on the cost at the centres, since rules that are equal at
their worst can differ widely on other days."""
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class RobustProblem:
    stages: Sequence[Stage]
    """Each at the centre of its set."""
    groups: Sequence[Sequence[Group]]
    """By stage."""
    reactions: Sequence[Reaction]
    ending: Callable[[Stage, int], Stage] = lambda window, _: window
    """Adds to a window, given the number of its last stage, what the state that it leaves is worth."""

    def reaction(self, coordinate: int) -> Reaction:
        return next(each for each in self.reactions if coordinate in each.coordinates)

    def grouped(self, signals: Iterable[Signal]) -> Iterator[tuple[Group, list[Signal]]]:
        """Yield each group that holds any of `signals`, with all of its own."""
        given = set(signals)
        for number in sorted({signal.stage for signal in given}):
            for group in self.groups[number]:
                own = [Signal(number, coordinate) for coordinate in group.coordinates.tolist()]
                if not given.isdisjoint(own):
                    yield group, own

    def unit(self, signal: Signal) -> float:
        """Return the largest size of a signal. Gains are solved for in this unit, so that all have a like size."""
        group = next(each for each in self.groups[signal.stage] if signal.coordinate in each.coordinates)
        return float(np.abs(group.vertices[:, group.coordinates == signal.coordinate]).max()) or 1.0


class Counterpart:
    """The stages of `window`, after rules that left the state `start` and cost `spent`.

    If `elastic`, a limit may be passed away from the centres, at the price of the dearest column.
    """

    def __init__(self, problem: RobustProblem, window: range, start: Rule, spent: Rule, *, elastic: bool) -> None:
        self._problem, self._window, self._elastic = problem, window, elastic
        self._stages = [problem.stages[number] for number in window]
        centres = problem.ending(chain(self._stages), window[-1])
        self._lp = LpBuilder(centres.fixed(centres.incoming, start.constant))
        self._places: list[dict[Signal, Columns]] = []
        """By stage and signal: the LP's column for the gain of each of the stage's, or `NOWHERE`."""
        arriving = {signal: self._known(signal, gain) for signal, gain in start.gains.items()}
        for number, stage in zip(window, self._stages, strict=True):
            places = self._gains(number, stage, arriving)
            self._protect(stage, len(self._places) * len(stage.cost), places)
            self._places.append(places)
            arriving = {
                signal: own[stage.outgoing]
                for signal, own in places.items()
                if max(own[stage.outgoing], default=-1) >= 0
            }
        self._price(spent)

    def solve(self) -> tuple[list[Rule], Vector]:
        """Return each stage's rule, and by stage but the last, the slopes of the cost in the state that it leaves."""
        name = f"the linear rules of stages {self._window[0]} to {self._window[-1]}"
        # Without crossover the rules and slopes lie amid the equally good ones, and it saves most of the time.
        program = Program(self._lp.stage(), name, solver="ipm", run_crossover="off")
        values, width = np.append(program.solve().values, 0.0), len(self._stages[0].cost)
        rules = [
            Rule(
                values[n * width :][:width],
                {signal: values[own] / self._problem.unit(signal) for signal, own in places.items()},
            )
            for n, places in enumerate(self._places)
        ]
        links = program.row_slopes()[sum(len(stage.row_low) for stage in self._stages) :]
        shape = len(rules) - 1, len(self._stages[0].incoming)
        return rules, links[: shape[0] * shape[1]].reshape(shape)

    def _known(self, signal: Signal, gain: Vector) -> Columns:
        places, known = np.full(len(gain), NOWHERE), gain[gain != 0] * self._problem.unit(signal)
        places[gain != 0] = self._lp.columns(len(known), known, known)
        return places

    def _gains(self, number: int, stage: Stage, arriving: Mapping[Signal, Columns]) -> dict[Signal, Columns]:
        """Make the gains of a stage. An equation holds at every point only if it holds for each signal alone."""
        given = {signal: (stage.incoming, places) for signal, places in arriving.items()}
        for group in self._problem.groups[number]:
            for coordinate in group.coordinates.tolist():
                signal = Signal(number, coordinate)
                given[signal] = stage.uncertain[[coordinate]], self._known(signal, np.ones(1))
        equations, found = stage.matrix[stage.row_low == stage.row_high], {}
        for signal, (inputs, known) in given.items():
            reaction, places = self._problem.reaction(signal.coordinate), np.full(len(stage.cost), NOWHERE)
            places[inputs] = known
            new = reaction.following(stage, inputs[known >= 0], number - signal.stage) & (places < 0)
            places[new] = self._lp.columns(int(new.sum()), 0 if reaction.rising else -np.inf)
            self._lp.rows([(equations[abs(equations) @ (places >= 0) > 0], places)], 0, 0)
            found[signal] = places
        return found

    def _protect(self, stage: Stage, first: int, places: Mapping[Signal, Columns]) -> None:
        """Add the limits of the stage whose columns begin at `first`, each with room for the worst of every group."""
        rows, low, high = limits(stage)
        moving = sum((own != NOWHERE for own in places.values()), np.zeros(len(stage.cost)))
        chosen = (low < high) & (abs(rows) @ moving > 0) & (np.isfinite(low) | np.isfinite(high))
        rows, low, high = rows[chosen], low[chosen], high[chosen]
        centre, absent = first + np.arange(len(stage.cost)), np.full(len(stage.cost), NOWHERE)
        up, down = [(rows, centre)], [(-rows, centre)]
        bounds = (np.diff(rows.indptr) == 1) & (rows.sum(axis=1) > 0)
        for group, signals in self._problem.grouped(places):
            gains = [(rows / self._problem.unit(each), places.get(each, absent)) for each in signals]
            # The sign of a rising gain is known, so its bounds need no dual if each signal may be at its own end.
            plain = bounds & self._problem.reaction(signals[0].coordinate).rising
            if plain.any():
                for terms, moves in ((up, group.vertices.max(axis=0)), (down, -group.vertices.min(axis=0))):
                    terms += [
                        (gain * (far * plain[:, None]), own) for (gain, own), far in zip(gains, moves, strict=True)
                    ]
            up.append(self._most(group, gains, ~plain & (np.isfinite(high) | group.symmetric)))
            falls = [(-gain, own) for gain, own in gains]
            down.append(up[-1] if group.symmetric else self._most(group, falls, ~plain & np.isfinite(low)))
        for terms, end in ((up, high), (down, -low)):
            finite = np.isfinite(end)
            if self._elastic:
                terms.append((-sparse.eye_array(len(end)), self._lp.columns(len(end), 0)))
                self._lp.charge(np.full(len(end), stage.cost.max()), terms[-1][1])
            self._lp.rows([(sparse.csr_array(matrix)[finite], own) for matrix, own in terms], -np.inf, end[finite])

    def _most(self, group: Group, gains: Sequence[Term], wanted: Mask) -> Term:
        """Return new columns that come to no less than the group can add to each `wanted` row of `gains`."""
        rows = np.flatnonzero(wanted & (sum(abs(gain) @ (own != NOWHERE) for gain, own in gains) > 0))
        duals = self._lp.columns(len(rows) * len(group.room), 0)
        if len(rows):
            terms = [
                (sparse.kron(-move[:, None], gain[rows]), own)
                for move, (gain, own) in zip(group.moves, gains, strict=True)
            ]
            self._lp.rows([(sparse.kron(group.limits.T, sparse.eye_array(len(rows))), duals), *terms], 0, np.inf)
        entries = np.repeat(group.room, len(rows)), (np.tile(rows, len(group.room)), np.arange(len(duals)))
        return sparse.csr_array(entries, shape=(len(wanted), len(duals))), duals

    def _price(self, spent: Rule) -> None:
        """Add the most that each group can add to the cost, over the stages before the window and in it."""
        for group, signals in self._problem.grouped({signal for places in self._places for signal in places}):
            gains = []
            for signal in signals:
                parts = [(np.ones(1), self._known(signal, spent.gains.get(signal, np.zeros(1)) / COST_UNIT))]
                parts += [
                    (stage.cost / COST_UNIT, places[signal])
                    for stage, places in zip(self._stages, self._places, strict=True)
                    if signal in places
                ]
                costs, own = map(np.concatenate, zip(*parts, strict=True))
                gains.append((sparse.csr_array(costs[None, :] / self._problem.unit(signal)), own))
            most, duals = self._most(group, gains, np.ones(1, bool))
            self._lp.charge(_WORST_WEIGHT * COST_UNIT * most.toarray()[0], duals)


def find_rules(
    problem: RobustProblem, initial: Vector, length: int, done: Callable[[int], object] = lambda _: None
) -> tuple[list[Rule], Vector]:
    """Return each stage's rule, and the slopes of the cost-to-go in the state that it leaves.

    The last quarter of a window only prepares for what follows, and is solved again with the next.
    """
    stages, rules, slopes = problem.stages, list[Rule](), np.zeros((len(problem.stages), len(initial)))
    while (first := len(rules)) < len(stages):
        window = range(len(stages))[first : first + length]
        start = rules[-1].of(stages[first - 1].outgoing) if rules else Rule(initial, {})
        spent = total_cost(stages[:first], rules)
        try:
            found, own = Counterpart(problem, window, start, spent, elastic=False).solve()
        except SolveError:
            found, own = Counterpart(problem, window, start, spent, elastic=True).solve()
        slopes[window[:-1]] = own
        rules += found if window.stop == len(stages) else found[: max(1, 3 * length // 4)]
        done(len(rules))
    return rules, slopes


def first_breach(problem: RobustProblem, rules: list[Rule]) -> int | None:
    """Return the first stage whose rule passes a limit at any vertex. This check is independent of the LP."""
    for number, (stage, rule) in enumerate(zip(problem.stages, rules, strict=True)):
        size = 1 + abs(limits(stage)[0]) @ np.abs(rule.constant)
        if (excess(stage, rule, problem.groups) > _TOLERANCE * size).any():
            return number
    return None


def worst_cost(problem: RobustProblem, rules: list[Rule]) -> float:
    return float(total_cost(problem.stages, rules).most(np.eye(1), problem.groups)[0])
