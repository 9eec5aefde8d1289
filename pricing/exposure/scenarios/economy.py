"""Rates in several currencies, exchange rates, equities and a credit driver, as one Gaussian process.

Its factors are, in order: each currency's Hull-White state, with the base first; the log of each asset's price in the
base currency, with the foreign currencies first; and the credit driver, if there is one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.exposure.scenarios.names import CreditNames
from pricing.exposure.scenarios.rates import HullWhite
from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats, Integers, floats
from pricing.numerics.lazy import cached_property
from pricing.numerics.quadrature import panel_rule

_NODES = 8
NO_INDEX = -1  # In place of a projection curve's number: the discount curve projects.


class Asset(NamedTuple):
    """A foreign currency or an equity. `carry` is what it yields; a foreign currency yields its Hull-White rate.

    `volatility` is that of the spot, and is flat between its times.
    """

    name: str
    spot: float
    volatility: Curve
    carry: HullWhite

    def variance(self, times: ArrayLike) -> Floats:
        """Return the variance of its log by each time, without what rates add."""
        return Curve(self.volatility.times, self.volatility.rates**2).integral(times)


class Projection(NamedTuple):
    """The forward rates of an index. On every path they keep today's spread over their currency's discount curve."""

    name: str
    currency: int
    curve: Curve


class FixingHistory(NamedTuple):
    """An index's rates, or a currency's prices, on increasing `days` up to today."""

    days: Integers
    rates: Floats


class Driver(NamedTuple):
    """An Ornstein-Uhlenbeck process that starts at zero."""

    mean_reversion: float
    volatility: float


class Steps(NamedTuple):
    """Exact steps between dates: next = transition @ factors + drift + shocks @ normals.

    The last row is the log of the discount factor. It has no normal of its own, since every figure is linear in the
    discount factor: it is replaced by its expectation given the factors' paths.
    """

    start: Floats
    transition: Floats
    drift: Floats
    shocks: Floats


class Responses(NamedTuple):
    """How the rows of `Steps` respond at a horizon to earlier shocks, before they are correlated and mixed.

    Each stretch between two edges is cut into `panels` of flat volatility, from its entry in `firsts`. `products` has
    each panel's integrals of the products of two responses, and `motions` the factor that drives each response.
    """

    panels: Floats
    firsts: Integers
    products: Floats
    motions: list[int]


def flat_yield(rate: float) -> HullWhite:
    return HullWhite(Curve.flat(rate), 0.0, Curve.flat(0.0))


@dataclass(frozen=True, eq=False)
class Economy:
    """The model of the market. `correlation` is between its factors' Brownian motions, and `currency` is the base."""

    base: HullWhite
    correlation: Floats
    foreign: tuple[Asset, ...] = ()
    equities: tuple[Asset, ...] = ()
    driver: Driver | None = None
    currency: str = "base"
    projections: tuple[Projection, ...] = ()
    names: CreditNames | None = None  # Of CDS. Their intensities are not among the factors.
    fixings: Mapping[tuple[int, str], FixingHistory] = field(default_factory=dict)  # By currency and name.

    @cached_property
    def currencies(self) -> list[str]:
        return [self.currency, *(currency.name for currency in self.foreign)]

    @cached_property
    def rates(self) -> tuple[HullWhite, ...]:
        return (self.base, *(currency.carry for currency in self.foreign))

    @cached_property
    def projection_numbers(self) -> dict[tuple[int, str], int]:
        """By currency and name."""
        return {(own.currency, own.name): number for number, own in enumerate(self.projections)}

    @property
    def assets(self) -> tuple[Asset, ...]:
        return self.foreign + self.equities

    @property
    def volatilities(self) -> list[Curve]:
        """Those of the rates, and then of the assets."""
        return [model.volatility for model in self.rates] + [asset.volatility for asset in self.assets]

    @property
    def factors(self) -> int:
        return len(self.correlation)

    @property
    def factor_names(self) -> list[str]:
        """As `correlations` has them."""
        names = [f"rate:{name}" for name in self.currencies] + [f"fx:{own.name}" for own in self.foreign]
        return names + [f"equity:{own.name}" for own in self.equities] + ["credit"] * bool(self.driver)

    @property
    def spots(self) -> Floats:
        """The base value of a unit of each currency."""
        return floats([1.0, *(currency.spot for currency in self.foreign)])

    def asset_factor(self, asset: int) -> int:
        return len(self.rates) + asset

    def fx_factor(self, currency: int) -> int | None:
        return self.asset_factor(currency - 1) if currency else None

    def state_reach(self, currency: int, times: Floats) -> Floats:
        """Return a bound that the currency's state passes with a probability under 1e-10."""
        model = self.rates[currency]
        quanto = np.sqrt(self.foreign[currency - 1].variance(times)) if currency else 0.0
        return (6.5 + quanto) * np.sqrt(model.variance(times)) + model.mean(times)

    def with_volatility(self, asset: int, volatility: Curve) -> "Economy":
        assets, count = list(self.assets), len(self.foreign)
        assets[asset] = assets[asset]._replace(volatility=volatility)
        return replace(self, foreign=tuple(assets[:count]), equities=tuple(assets[count:]))

    def log_bases(self, indices: np.ndarray, starts: Floats, ends: Floats) -> Floats:
        """Return the log of each period's basis: its growth on its projection curve over that on the discount curve."""
        logs = np.zeros(indices.size)
        for index, (_, currency, curve) in enumerate(self.projections):
            edges = floats([starts[rows := indices == index], ends[rows]])
            earlier, later = curve.integral(edges) - self.rates[currency].discount.integral(edges)
            logs[rows] = later - earlier
        return logs

    def forward_variances(self, asset: int, times: Floats, expiry: float) -> Floats:
        """Return the variance of an asset's log price at `expiry`, as seen from each of the increasing `times`."""
        edges, row = np.unique(np.append(times, expiry)), self.asset_factor(asset)
        if edges.size == 1:
            return np.zeros(times.size)
        pieces = self._covariances(edges, np.full(edges.size - 1, expiry))[:, row, row]
        return np.maximum(np.append(pieces[::-1].cumsum()[::-1], 0.0), 0.0)[np.searchsorted(edges, times)]

    def steps(self, dates: Floats) -> Steps:
        """The drifts are those that make every discounted bond and asset a martingale."""
        count, before, lengths = self.factors, dates[:-1], np.diff(dates)
        covariance = self._covariances(dates, dates[1:])
        shocks = singular_cholesky(covariance)[:, :, :count]
        start, drift = np.zeros(count + 1), np.zeros((lengths.size, count + 1))
        transition = np.tile(np.eye(count + 1), (lengths.size, 1, 1))
        log_bond, loading = self.base.bonds(before, dates[1:])
        transition[:, count, 0] = -loading
        drift[:, count] = log_bond - (shocks[:, count] ** 2).sum(axis=1) / 2
        for row, model in enumerate(self.rates):
            transition[:, row, row] = model.decay(lengths)
            drift[:, row] = model.decay(lengths) * model.loading(lengths) * model.variance(before)
            drift[:, row] -= covariance[:, row, count] + (covariance[:, row, self.fx_factor(row)] if row else 0.0)
        for index, asset in enumerate(self.assets):
            row, (log_carry, carry_loading) = self.asset_factor(index), asset.carry.bonds(before, dates[1:])
            start[row], transition[:, row, 0] = np.log(asset.spot), loading
            if index < len(self.foreign):
                transition[:, row, index + 1] = -carry_loading
            drift[:, row] = log_carry - log_bond - covariance[:, row, row] / 2 - covariance[:, row, count]
        if self.driver:
            transition[:, count - 1, count - 1] = np.exp(-self.driver.mean_reversion * lengths)
        return Steps(start, transition, drift, floats(shocks))

    def _covariances(self, edges: Floats, horizons: Floats) -> Floats:
        """Return the covariance of what the shocks between each two edges do to the rows of `Steps` at a horizon."""
        _, firsts, products, motions = self.responses(edges, horizons)
        products = np.add.reduceat(products, firsts[:-1])
        return self.mixture @ (products * self.correlation[motions][:, motions]) @ self.mixture.T

    def responses(self, edges: Floats, horizons: Floats) -> Responses:
        """Quadrature, unlike the closed forms, loses no digits at a small mean reversion."""
        fastest = max(abs(process.mean_reversion) for process in (*self.rates, self.driver or self.base))
        cuts = [np.arange(0.0, edges[-1], 2 / max(fastest, 0.02)), *(own.breaks for own in self.volatilities)]
        panels = np.unique(np.concatenate([edges, *cuts]).clip(edges[0], edges[-1]))
        first_panels = np.searchsorted(panels, edges)
        nodes, weights = panel_rule(panels, _NODES)
        left = np.repeat(horizons, _NODES * np.diff(first_panels)) - nodes

        # The responses to each factor's own Brownian motion, and then those of each currency's integrated rate.
        responses = [model.volatility.rate(nodes) * model.decay(left) for model in self.rates]
        responses += [asset.volatility.rate(nodes) for asset in self.assets]
        responses += [self.driver.volatility * np.exp(-self.driver.mean_reversion * left)] if self.driver else []
        responses += [model.volatility.rate(nodes) * model.loading(left) for model in self.rates]
        scaled = (floats(responses) * np.sqrt(weights)).reshape(len(responses), -1, _NODES).transpose(1, 0, 2)
        motions = [*range(self.factors), *range(len(self.rates))]
        return Responses(panels, first_panels, scaled @ scaled.transpose(0, 2, 1), motions)

    @cached_property
    def mixture(self) -> Floats:
        """An asset grows at the base rate less its own, and the discount factor falls at the base rate."""
        count = self.factors
        mixture = np.eye(count + 1, count + len(self.rates))
        mixture[count, count] = -1.0
        for index in range(len(self.assets)):
            mixture[self.asset_factor(index), count] = 1.0
        for currency in range(1, len(self.rates)):
            mixture[self.fx_factor(currency), count + currency] = -1.0
        return mixture


def singular_cholesky(matrices: Floats) -> Floats:
    """Unlike numpy's, this takes singular matrices: a volatility can be 0, and a correlation 1."""
    lower = np.zeros_like(matrices)
    for k in range(matrices.shape[1]):
        column = matrices[:, k:, k] - np.einsum("sij,sj->si", lower[:, k:, :k], lower[:, k, :k])
        pivot = np.where(column[:, 0] > 1e-12 * np.abs(matrices[:, k, k]) + 1e-300, column[:, 0], np.inf)
        lower[:, k:, k] = column / np.sqrt(pivot)[:, None]
    return lower
