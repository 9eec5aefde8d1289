"""A swap that one side may cancel: the swap itself, and a right that is valued by regression.

On training paths of their own, the right's realised later payoff is regressed on a linear spline in the state. The fit
is then the right's value on every date, and the holder cancels when the swap costs more than the right is worth.
"""

from typing import NamedTuple

import numpy as np

from pricing.exposure.dates import TOLERANCE, Valuations, first_from
from pricing.exposure.economy import Economy
from pricing.exposure.linear import LinearValuer
from pricing.exposure.paths import Paths, PathSource
from pricing.exposure.trades import Cancellation, Flows
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.sampling import stream
from pricing.numerics.sobol import MAX_POINTS

_KNOTS, _SPACING = 25, 0.25  # In standard deviations of the state.
_SLOPES, _BENDS = (np.diff(np.eye(_KNOTS), order, axis=0) for order in (1, 2))
# Worth about one path. It straightens the spline where paths are few, and levels it if the state never moves.
_PENALTY = _BENDS.T @ _BENDS + 1e-6 * _SLOPES.T @ _SLOPES


class Training(NamedTuple):
    paths: int
    seed: int

    def draw(self, economy: Economy, currency: int, dates: Floats) -> tuple[Economy, Paths]:
        """A right's value in its own currency depends on no other factor, so that currency is simulated alone."""
        alone = Economy(economy.rates[currency], np.eye(1))
        sizes = [min(MAX_POINTS, self.paths - first) for first in range(0, self.paths, MAX_POINTS)]
        batches = [(size, stream(seed=self.seed, batch=batch, purpose=1)) for batch, size in enumerate(sizes)]
        return alone, PathSource(alone, dates).draw(batches)


class FittedRight:
    def __init__(
        self, right: Cancellation, flows: Flows, economy: Economy, dates: Floats, training: tuple[Economy, Paths]
    ) -> None:
        self.side, self.flows, self._currency = right.side, flows, int(flows.currencies[0])
        self._fx, model = economy.fx_factor(self._currency), economy.rates[self._currency]
        self._dates, self._rows = right.dates, first_from(dates, right.dates)
        self._means = model.mean(dates)
        self._scales = 1 / (_SPACING * np.maximum(np.sqrt(model.variance(dates)), 1e-9))
        self._swap = LinearValuer(flows, economy, Valuations.at(right.dates), dates, local=True)

        alone, paths = training
        own = flows._replace(currencies=np.zeros_like(flows.currencies))
        swap = LinearValuer(own, alone, Valuations.at(right.dates), dates[: len(paths.discounts)]).values(paths.states)
        gains = dict(zip(self._rows.tolist(), -self.side * swap, strict=True))
        self._splines, payoffs = np.zeros((self._rows[-1] + 1, _KNOTS)), np.zeros(swap.shape[1])
        later = self._splines[-1]
        for row in range(self._rows[-1], -1, -1):
            state, discounts = paths.states[row, 0], paths.discounts[row]
            if row < self._rows[-1]:
                # A hedge against the next step's surprise has a mean of zero, and takes most of the payoffs' noise.
                expected = self._means[row + 1] + model.decay(dates[row + 1] - dates[row]) * (state - self._means[row])
                slopes = self._scales[row + 1] * np.diff(later)[self._cells(row + 1, expected)[0]]
                payoffs -= discounts * slopes * (paths.states[row + 1, 0] - expected)
            cells = self._cells(row, state)
            self._splines[row] = later = _fit(*cells, payoffs / discounts)
            if row in gains:
                worth = self._worth(row, state)
                payoffs = np.where(gains[row] > worth, discounts * gains[row], payoffs)
                later = _fit(*cells, np.maximum(gains[row], worth))

    def exercise(self, states: Floats) -> tuple[Floats, Floats]:
        """Return each path's time of cancellation, infinite if there is none, and the holder's gain then."""
        times, taken = np.full(states.shape[2], np.inf), np.zeros(states.shape[2])
        gains = -self.side * self._swap.values(states)
        for date, row, gain in zip(self._dates[::-1], self._rows[::-1], gains[::-1], strict=True):
            cancels = gain > self._worth(row, states[row, self._currency])
            times, taken = np.where(cancels, date, times), np.where(cancels, gain * self._rate(states, row), taken)
        return times, taken

    def realised(self, paths: Paths) -> Floats:
        """Return the right's discounted payoff to us on each path."""
        times, gains = self.exercise(paths.states)
        rows = self._rows[np.searchsorted(self._dates[:-1], times)]
        return self.side * gains * paths.discounts[rows, np.arange(rows.size)]

    def value(self, states: Floats, row: int) -> Floats | float:
        """Return the value to us, in the base currency, of the chances to cancel after this date."""
        if row >= self._rows[-1]:
            return 0.0
        return self.side * self._rate(states, row) * self._worth(row, states[row, self._currency])

    def _rate(self, states: Floats, row: int) -> Floats | float:
        return 1.0 if self._fx is None else np.exp(states[row, self._fx])

    def _cells(self, row: int, state: Floats) -> tuple[Integers, Floats]:
        """Return the knot below each state, and the way to the next. The outer cells extend for ever."""
        position = (state - self._means[row]) * self._scales[row] + (_KNOTS - 1) / 2
        cells = position.clip(0, _KNOTS - 2).astype(np.int64)
        return cells, position - cells

    def _worth(self, row: int, state: Floats) -> Floats:
        (cells, shares), spline = self._cells(row, state), self._splines[row]
        return np.maximum(spline[cells] + shares * (spline[1:] - spline[:-1])[cells], 0.0)


def _fit(cells: Integers, shares: Floats, targets: Floats) -> Floats:
    count, first, second, level, moment = (
        np.bincount(cells, weights, _KNOTS) for weights in (None, shares, shares**2, targets, shares * targets)
    )
    diagonal, beside, totals = count - 2 * first + second, (first - second)[:-1], level - moment
    diagonal[1:] += second[:-1]
    totals[1:] += moment[:-1]
    return np.linalg.solve(np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1) + _PENALTY, totals)


class CancellableValuer:
    def __init__(self, right: FittedRight, economy: Economy, valuations: Valuations, dates: Floats) -> None:
        self._right, self._valuations, self._rows = right, valuations, first_from(dates, valuations.times)
        self._swap = LinearValuer(right.flows, economy, Valuations.at(valuations.times), dates)
        self._withholding = LinearValuer(right.flows, economy, valuations, dates) if valuations.withholds else None

    def add_values(self, states: Floats, values: Floats) -> None:
        (times, paid_until), swap = self._valuations, self._swap.values(states)
        ends = self._right.exercise(states)[0] - TOLERANCE
        for valuation, row in enumerate(self._rows.tolist()):
            values[valuation] += (swap[valuation] + self._right.value(states, row)) * (times[valuation] < ends)
        if self._withholding:
            values += (self._withholding.values(states) - swap) * (paid_until[:, None] < ends)
