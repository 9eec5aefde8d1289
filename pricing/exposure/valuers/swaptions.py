"""A European right to enter a swap, valued on a few bonds that stand for the swap's many."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from pricing.exposure.dates import Delays, Valuations, first_from
from pricing.exposure.pools import ValueWeights
from pricing.exposure.scenarios.adjoints import Parameter, PathAdjoints
from pricing.exposure.scenarios.economy import Economy
from pricing.exposure.scenarios.jamshidian import positive_region
from pricing.exposure.scenarios.rates import HullWhite
from pricing.exposure.valuers.compounded import flows_valuer
from pricing.exposure.valuers.european import LEAST_DEVIATION, EuropeanValuer, normal_terms, unsettled_times
from pricing.exposure.valuers.smoothing import Holding, SmoothExercise
from pricing.exposure.valuers.trades import Differentiable, Flows, Pricer, Right, ValuerSize
from pricing.numerics.arrays import Floats, floats

_MOST_SPAN, _ERROR = 3.0, 1e-12  # The widest |(b - c) x| of a panel of loadings b about c, and its relative error.


@dataclass(frozen=True, kw_only=True, eq=False)
class RightToEnter(Right):
    """The right to enter the trade's flows at `expiry` or, unless it is `physical`, to be paid their value then."""

    expiry: float
    physical: bool
    has_adjoints = True

    @property
    def cash_expiry(self) -> float | None:
        return None if self.physical else self.expiry

    def pricer(self, flows: Flows, economy: Economy, dates: Floats) -> Pricer:
        return Pricer.of(partial(SwaptionValuer, self, flows, economy, dates), economy, dates)

    def size(self, flows: Flows, economy: Economy, times: Floats) -> ValuerSize:
        currency, ends = flows.currency, np.unique(flows.payments)
        reach, alive = 1.5 * economy.state_reach(currency, floats(self.expiry))[0], int(first_from(times, ends[-1]))
        bonds = bonds_needed(reach * economy.rates[currency].loading(ends[-1] - self.expiry), ends.size + 1)
        terms = int(first_from(times, self.expiry)) * bonds
        return ValuerSize(3, entries=terms, kept=8 * terms + 75 * alive, passing=25 * terms, terms=terms + 2 * alive)

    def stops(self, closeouts: Valuations) -> Floats:
        return floats(self.expiry) if self.physical and self.expiry <= closeouts.times[-1] else super().stops(closeouts)


class SwaptionPremium:
    """Jamshidian's formula, until the swaption is settled. It is exercised where the state is in its `region`."""

    def __init__(
        self, swaption: RightToEnter, flows: Flows, economy: Economy, dates: Floats, valuations: Valuations
    ) -> None:
        currency, expiry = flows.currency, swaption.expiry
        model, (maturities, amounts, *_) = economy.rates[currency], flows.as_bonds()
        # Where projected amounts cancel, they still move with their curves.
        self._flows, self._model, self._expiry, self._kept = (
            flows,
            model,
            expiry,
            (amounts != 0) | flows.projected.any(),
        )
        maturities, amounts = maturities[self._kept], amounts[self._kept]
        log_prices, final_loadings = model.bonds(expiry, maturities)
        self._reach = reach = 1.5 * max(float(economy.state_reach(currency, floats(expiry))[0]), 1e-12)
        self.region = positive_region(amounts * np.exp(log_prices), final_loadings, reach)
        maturities, amounts = self._bonds = fewer_bonds(model, expiry, maturities, amounts, reach)
        final_loadings = model.loading(maturities - expiry)

        self._times = times = unsettled_times(valuations, expiry)[:, None]
        log_bonds, loadings = model.bonds(times, maturities)
        decay, variance = model.decay(expiry - times), model.variance(times)
        to_come = (model.variance(expiry) - decay**2 * variance).clip(0)
        # The mean of the state at expiry, under each bond's own measure, from a state of zero.
        means = decay * model.loading(expiry - times) * variance - final_loadings * to_come
        self._slopes = slope = 1 / np.maximum(np.sqrt(to_come), LEAST_DEVIATION)
        parts = [
            normal_terms(
                sign * amounts * np.exp(log_bonds),
                [-loadings, 0.0, float(currency > 0)],
                [direction * slope * decay, 0.0, 0.0, direction * slope * (means - edge)],
            )
            for edge, direction, sign in self.region
        ]
        terms, rows = np.concatenate(parts, axis=1), first_from(dates, times[:, 0])
        factors = [currency, currency, economy.fx_factor(currency) or 0]
        self._option = option = EuropeanValuer(terms, factors, rows, swaption.side, valuations.paid_until, expiry)
        self.held, self.add_values, self._settles = option.held, option.add_values, not swaption.physical

    def add_changes(self, states: Floats, delays: Delays, changes: Floats) -> None:
        if self._settles:
            self._option.add_changes(states, delays, changes)

    def add_adjoints(self, states: Floats, weights: ValueWeights, adjoints: PathAdjoints) -> None:
        model, currency, (maturities, amounts), times = self._model, self._flows.currency, self._bonds, self._times
        weights = weights if self._settles else ValueWeights.undelayed(weights.values)
        units, densities = (
            own.reshape(*own.shape[:2], len(self.region), -1)
            for own in self._option.term_adjoints(states, weights, adjoints)
        )
        _, directions, signs = floats(self.region).T
        log_bonds, loadings = model.bonds(times, maturities)
        prices, times = signs @ units * np.exp(log_bonds), times[:, 0]
        adjoints.model.add_variances(currency, times, -(prices * loadings**2) @ amounts / 2)
        by_variance = -(directions @ densities) @ model.loading(maturities - self._expiry) * self._slopes[:, 0] / 2
        by_variance[:, self._slopes[:, 0] * LEAST_DEVIATION > 0.5] = 0.0
        adjoints.model.add_variances_to_come(currency, times, np.full(times.size, self._expiry), by_variance)

        discount, (all_maturities, all_amounts, *_) = Parameter("discount", currency), self._flows.as_bonds()
        own, kept = np.zeros((len(prices), all_maturities.size)), all_maturities[self._kept]
        own[:, self._kept] = prices.sum(axis=1) @ _stand_ins(model, self._expiry, kept, self._reach)[1]
        adjoints.model.add_log_factors(discount, times, -prices @ amounts)
        adjoints.model.add_log_factors(discount, all_maturities, own * all_amounts)
        self._flows.add_adjoints(self._flows.bond_prices(all_maturities, own, own), adjoints.model)


class SwaptionValuer:
    """The premium until expiry. A physical swaption is then the swap, on the paths where it was exercised."""

    def __init__(
        self, swaption: RightToEnter, flows: Flows, economy: Economy, dates: Floats, valuations: Valuations
    ) -> None:
        settled = Valuations.at(valuations.times) if swaption.physical else valuations
        self._premium = premium = SwaptionPremium(swaption, flows, economy, dates, settled)
        self._swaption, self._state = swaption, (int(first_from(dates, swaption.expiry)), flows.currency)
        self._swap, self._times = None, valuations.times
        if swaption.physical and premium.held < valuations.times.size:
            swap = partial(flows_valuer, flows.scaled(swaption.side), economy, dates=dates)
            self._swap = swap(Valuations(*(column[premium.held :] for column in valuations)))
            self._at_expiry = partial(swap, Valuations.at(swaption.expiry), local=True)

    def add_values(self, states: Floats, values: Floats) -> None:
        self._premium.add_values(states, values)
        if self._swap:
            values[self._premium.held :] += self._exercised(states) * self._swap.values(states)

    def add_changes(self, states: Floats, delays: Delays, changes: Floats) -> None:
        self._premium.add_changes(states, delays, changes)
        if self._swap:
            ends = np.where(self._exercised(states), np.inf, -np.inf)
            self._swap.add_changes(states, delays.renumbered(-self._premium.held), changes, ends)

    def smoothed(self) -> list[Differentiable]:
        if not self._swap:
            return [self._premium]
        swap = Holding(self._swap, self._times[self._premium.held :], before=0.0, after=1.0, first=self._premium.held)
        gains = [(self._at_expiry(), self._swaption.side)]
        return [self._premium, SmoothExercise(floats(self._swaption.expiry), gains, [swap])]

    def _exercised(self, states: Floats) -> Floats:
        state = states[self._state]
        return floats(sum(sign * (direction * (state - edge) > 0) for edge, direction, sign in self._premium.region))


def bonds_needed(width: float, count: int) -> int:
    """`width` is the range of their loadings times the reach of the state.

    >>> bonds_needed(8.0, 600), bonds_needed(1.3, 11)
    (32, 11)
    """
    return min(math.prod(_panels(width)), count)


def fewer_bonds(
    model: HullWhite, time: float, maturities: Floats, amounts: Floats, reach: float
) -> tuple[Floats, Floats]:
    """Return maturities and amounts that are worth the same up to `time`, for states within ±reach."""
    chosen, shares = _stand_ins(model, time, maturities, reach)
    return chosen, shares @ amounts


def _stand_ins(model: HullWhite, time: float, maturities: Floats, reach: float) -> tuple[Floats, Floats]:
    """Return fewer maturities, and how much of each stands for a unit of each bond.

    They lie at Chebyshev's points in the loading, and match the moments of the bonds' present values.
    """
    loadings, reversion = model.loading(maturities - time), model.mean_reversion
    width = float(np.ptp(loadings)) if loadings.size else 0.0
    panels, order = _panels(width * reach)
    if panels * order >= maturities.size or width < 1e-6:
        return maturities, np.eye(maturities.size)
    places = panels * (loadings - loadings[0]) / width
    owners, points = np.minimum(places.astype(int), panels - 1), chebpts1(order)
    within = np.linalg.solve(chebvander(points, order - 1).T, chebvander(2 * (places - owners) - 1, order - 1).T)
    shares = ((owners == np.arange(panels)[:, None])[:, None] * within).reshape(-1, maturities.size)
    wanted = loadings[0] + np.add.outer(np.arange(panels), (points + 1) / 2).ravel() * width / panels
    chosen = time + (-np.log1p(-reversion * wanted) / reversion if abs(reversion) > 1e-14 else wanted)
    return floats(chosen), shares * model.discount.factor(maturities) / model.discount.factor(chosen)[:, None]


def _panels(width: float) -> tuple[int, int]:
    """Return their number, and the points in each."""
    panels = max(math.ceil(width / 2 / _MOST_SPAN), 1)
    quarter, order, error = width / panels / 4, 0, 2.0
    while error > _ERROR:
        order += 1
        error *= quarter / order
    return panels, order
