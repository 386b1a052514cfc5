"""Carrying masses forward in time with an L-stable rational approximation of the exponential."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.reference.distribution import Map
from exactsim_cli.reference.pde.generator import GridGenerator, TransitionRates
from exactsim_cli.reference.results import Unresolved

Key = TypeVar("Key")
Result = TypeVar("Result")
# exp(z) is the sum of _WEIGHTS[k - 1] / (1 - _POLE z)**k to fifth order. One inverse serves every
# stage, and stiff modes vanish, which a start from a point mass needs.
_POLE, _STAGES = 0.19, 6
_WEIGHTS = np.linalg.solve(
    [[math.comb(k + n - 1, n) for k in range(1, _STAGES + 1)] for n in range(_STAGES)],
    [_POLE**-n / math.factorial(n) for n in range(_STAGES)],
)
_INTEGRAL_WEIGHTS = _POLE * np.cumsum(_WEIGHTS[::-1])[::-1]  # the same for (exp(z) - 1) / z
# A commutator-free Magnus step of fourth order: two half steps, mixing the rates at two Gauss times.
_GAUSS_TIMES, _MAGNUS_MIX = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6), 0.5 + 3**0.5 / 3
_SPARSE_FROM, _HEAVY_WORK = 200, 5e9  # states; operations


class WorkBudget:
    """Stops a solve that would take too long. It counts arithmetic, so the machine's load does not matter."""

    LIMIT = 1.5e11

    def __init__(self) -> None:
        self.spent = 0.0

    def spend(self, operations: float) -> None:
        self.spent += operations
        self.expect(0.0)

    def expect(self, operations: float) -> None:
        """Stop now if this much more would be too much."""
        if self.spent + operations > self.LIMIT:
            raise Unresolved("the PDE would take too long to solve accurately")


def remembered(
    known: dict[Key, Result | Unresolved], key: Key, budget: WorkBudget, compute: Callable[[], Result]
) -> Result:
    """A result that is computed once. A failure is kept too, so that it is not paid for twice."""
    if key not in known:
        had_a_fair_chance = budget.spent < WorkBudget.LIMIT / 2
        try:
            known[key] = compute()
        except Unresolved as failure:
            if not had_a_fair_chance:
                raise
            known[key] = Unresolved(*failure.args)
    found = known[key]
    if isinstance(found, Unresolved):
        raise Unresolved(*found.args)
    return found


@dataclass(frozen=True)
class Evolution:
    """Where the mass is at each date, how long it spent in each state, and the means of JUMP_SUMS."""

    masses: Floats  # a row per date
    occupation: Floats  # their integral over time
    jump_sums: Floats


class Stepper:
    """Carries masses forward in time, with at least `steps` steps between the start and any date."""

    def __init__(self, generator: GridGenerator, time_edges: Floats, steps: int, budget: WorkBudget) -> None:
        self.generator, self.time_edges, self.steps, self.budget = generator, time_edges, steps, budget
        self._steady: tuple[int, TransitionRates] | None = None
        self._last_sparse: tuple[float, Map] | None = None
        self._last_inverse: tuple[TransitionRates, float, Floats] | None = None

    def evolve(self, start: Floats, dates: Sequence[float]) -> Evolution:
        """Carry one row of masses from time 0 through the dates."""
        start, jump_sums = self.generator.resets.applied(start)
        masses, occupation = [start], np.zeros_like(start)
        stages = np.empty((_STAGES, len(start)))
        for begin, end in itertools.pairwise([0.0, *dates]):
            current = masses[-1]
            for rates, step, count in self._stretches(begin, end, end):
                (solve, cost), total = self._resolvent(rates, step), np.zeros_like(stages)
                self.budget.spend(count * _STAGES * (cost + 5e4))
                for _ in range(count):
                    for stage in stages:
                        current = stage[:] = solve(current)
                    total += stages
                    current = _WEIGHTS @ stages
                spent = step * _INTEGRAL_WEIGHTS @ total
                occupation, jump_sums = occupation + spent, jump_sums + spent @ rates.jump_sums
            masses.append(current)
        return Evolution(np.array(masses[1:]), occupation, jump_sums)

    def carried(self, masses: Floats, begin: float, end: float) -> Floats:
        """Many rows of masses, from one time to another."""
        masses = self.generator.resets.applied(masses)[0]
        for rates, step, count in self._stretches(begin, end, end - begin):
            inverse = self._inverse(rates, step)
            self.budget.spend(2 * (_STAGES + 2 * math.log2(count)) * len(inverse) ** 3)
            one_step = _WEIGHTS[-1] * inverse
            for weight in _WEIGHTS[-2::-1]:
                one_step = one_step @ inverse + weight * inverse
            masses = masses @ np.linalg.matrix_power(one_step, count)
        return masses

    def _stretches(
        self, begin: float, end: float, age: float
    ) -> Iterator[tuple[TransitionRates, float, int]]:
        """Constant rates, a step length and a number of steps, which together span (begin, end)."""
        inner = self.time_edges[(self.time_edges > begin) & (self.time_edges < end)]
        for low, high in itertools.pairwise([begin, *inner, end]):
            panel = min(int(np.searchsorted(self.time_edges, (low + high) / 2)), len(self.time_edges) - 1)
            count = math.ceil(self.steps * (high - low) / age)
            if len(inner) and high == end:  # masses need as many steps to settle after a switch
                count = max(count, self.steps // 2)
            jumps = self.generator.jumps
            if jumps is None or jumps.is_steady:
                if self._steady is None or self._steady[0] != panel:
                    self._steady = panel, self._rates((low + high) / 2)
                yield self._steady[1], (high - low) / count, count
            else:
                share = (high - low) / (self.time_edges[panel] - self.time_edges[panel - 1])
                yield from self._magnus(low, high, math.ceil(max(count / 3, share * self.steps / 10)))

    def _magnus(self, low: float, high: float, count: int) -> Iterator[tuple[TransitionRates, float, int]]:
        step = (high - low) / count
        for k in range(count):
            early, late = (self._rates(low + (k + offset) * step) for offset in _GAUSS_TIMES)
            for mix in (_MAGNUS_MIX, 1 - _MAGNUS_MIX):
                matrix = late.matrix + mix * (early.matrix - late.matrix)
                yield (
                    TransitionRates(matrix, late.jump_sums + mix * (early.jump_sums - late.jump_sums)),
                    step / 4,
                    2,
                )

    def _rates(self, time: float) -> TransitionRates:
        self.budget.spend(self.generator.cost)
        return self.generator.at(time)

    def _resolvent(self, rates: TransitionRates, step: float) -> tuple[Map, float]:
        """What one stage does to a row of masses, and the cost of that.

        Without jumps the rates are sparse. Using that is worth an import only once the work has become heavy.
        """
        size = len(rates.matrix)
        if self.generator.jumps or size < _SPARSE_FROM or self.budget.spent < _HEAVY_WORK:
            inverse = self._inverse(rates, step)
            return lambda masses: np.dot(masses, inverse), 12.0 * inverse.size
        if self._last_sparse is None or not math.isclose(self._last_sparse[0], step, rel_tol=1e-12):
            self.budget.spend(100 * size**2 + 3e7)
            self._last_sparse = step, self._factorised(rates.matrix, step)
        return self._last_sparse[1], 1e3 * size

    def _factorised(self, matrix: Floats, step: float) -> Map:
        """The product with `_inverse`, scaled and balanced in the same way, from sparse factors."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        system = sparse.eye_array(len(matrix)) - _POLE * step * sparse.csr_array(matrix)
        scales = 1 / abs(system).max(axis=1).toarray().ravel()
        try:
            factors = splu(sparse.csc_array(sparse.diags_array(scales) @ system), permc_spec="NATURAL")
        except RuntimeError as singular:
            raise ArithmeticError from singular
        balance = factors.solve(scales * (1 + _POLE * step * self.generator.short_rates))
        return lambda masses: np.asarray(factors.solve(masses / balance, "T") * scales)

    def _inverse(self, rates: TransitionRates, step: float) -> Floats:
        last = self._last_inverse
        if last is None or last[0] is not rates or not math.isclose(last[1], step, rel_tol=1e-12):
            self.budget.spend(4 * len(rates.matrix) ** 3 + 5e7)
            system = np.eye(len(rates.matrix)) - _POLE * step * rates.matrix
            scales = 1 / np.abs(system).max(axis=1)  # rates span many decades, which would mislead pivoting
            inverse = np.linalg.inv(system * scales[:, None]) * scales
            # Rounding in the largest rates acts as killing; restore the exact balance of mass.
            inverse /= (inverse @ (1 + _POLE * step * self.generator.short_rates))[:, None]
            inverse[np.abs(inverse) < 1e-140] = 0  # products of these would be subnormal, and slow
            last = self._last_inverse = rates, step, inverse
        return last[2]
