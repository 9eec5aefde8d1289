"""Every measure of a netting set, from its values on paths. The paths can be ours or a caller's."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pricing.exposure.adjustments import (
    Figures,
    Parties,
    Profiles,
    changes,
    incremental_figures,
    netting_figures,
    profile_figures,
    value_figures,
)
from pricing.exposure.batches import Batches, recentred
from pricing.exposure.collateral import Agreement
from pricing.exposure.wrong_way import FxJump, GaussianCopula, HazardLink, Tilts, WrongWay
from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel, reduction
from pricing.numerics.lazy import cached_property


class Scenarios(Protocol):
    """A netting set on paths. Arrays are (dates, paths), and those at calls start with a row for today."""

    @property
    def batches(self) -> Batches: ...
    @property
    def discounts(self) -> Floats: ...
    @property
    def values(self) -> Floats: ...
    @property
    def call_values(self) -> Floats: ...

    @property
    def call_units(self) -> Floats | None:
        """The unit of the agreement's amounts at each call, if it is not money."""

    @property
    def driver(self) -> Floats:
        """The credit driver."""

    def present_values(self) -> Floats | None:
        """Return (batches, trades), if they are known."""

    def each_trade(self) -> Iterator[Floats]: ...

    def weighted(self, weights: Floats, call_weights: Floats | None) -> Floats:
        """Return (batches, trades): the mean over paths of values times weights, summed over dates."""

    def with_new_trades(self) -> "Scenarios | None": ...

    def jumped(self, jump: FxJump, hazard: Curve, *, defaulted: bool) -> "Scenarios":
        """Return the same paths given that the counterparty has just defaulted, or has not."""


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What to measure. `credit_bumps` are the parties with one thing changed. Averages end at `horizon`."""

    parties: Parties
    horizon: float = np.inf
    agreement: Agreement | None = None
    wrong_way: WrongWay | None = None
    pfe_level: float = 0.95
    allocation: bool = False
    netting_benefit: bool = False
    credit_bumps: tuple[Parties, ...] = ()


class Exposure:
    def __init__(self, scenarios: Scenarios, terms: Terms) -> None:
        self._scenarios, self._terms, self._batches = scenarios, terms, scenarios.batches
        self._conditionals: dict[Curve, tuple[Floats, Floats]] = {}

    def adjustments(self, parties: Parties | None = None) -> Figures:
        parties = parties or self._terms.parties
        return parties.adjustments(self._profiles, self._conditional(parties))

    def figures(self) -> Figures:
        terms, scenarios, parties = self._terms, self._scenarios, self._terms.parties
        base = self.adjustments()
        figures = base | profile_figures(parties.times, terms.horizon, self._profiles)
        figures["pfe"] = self._batches.positive_quantiles(self._net, terms.pfe_level)
        figures["exposure_at_default"] = self._conditional(parties)[0]
        if terms.wrong_way:
            figures["cva_independent"] = parties.adjustments(self._profiles)["cva"]
            figures["wrong_way_gap"] = base["cva"] - figures["cva_independent"]
        if terms.agreement:
            figures["cva_uncollateralised"] = Exposure(scenarios, replace(terms, agreement=None)).adjustments()["cva"]
        if (values := scenarios.present_values()) is not None:
            figures |= value_figures(values, base, by_trade=terms.allocation or terms.netting_benefit)
        if terms.allocation:
            figures |= self._allocation()
        if terms.netting_benefit:
            figures |= self._netting_benefit()
        if larger := scenarios.with_new_trades():
            figures |= incremental_figures(Exposure(larger, terms).adjustments(), base)
        if terms.credit_bumps:
            figures["credit_risk"] = changes([self.adjustments(bump) for bump in terms.credit_bumps], base)
        return figures

    @cached_property
    def _net(self) -> Floats:
        scenarios, agreement = self._scenarios, self._terms.agreement
        if agreement is None:
            return scenarios.values
        if (units := scenarios.call_units) is None:
            return scenarios.values - agreement.held(scenarios.call_values)
        return scenarios.values - units[1:] * agreement.held(scenarios.call_values / units)

    @cached_property
    def _profiles(self) -> Profiles:
        sums = _exposure_sums(self._net, self._scenarios.discounts, self._batches.edges)
        return Profiles(*self._batches.from_sums(sums).swapaxes(0, 1))

    def _jumped(self, jump: FxJump, parties: Parties, *, defaulted: bool) -> "Exposure":
        return Exposure(self._scenarios.jumped(jump, parties.counterparty.hazard, defaulted=defaulted), self._terms)

    def _conditional(self, parties: Parties) -> tuple[Floats, Floats]:
        """Return the discounted exposure if the counterparty defaults, and the negative one if it survives."""
        model, hazard = self._terms.wrong_way, parties.counterparty.hazard
        if model is None:
            return self._profiles[2:]
        if hazard in self._conditionals:
            return self._conditionals[hazard]
        if isinstance(model, FxJump):
            alive = self._jumped(model, parties, defaulted=False) if parties.own else self
            found = self._jumped(model, parties, defaulted=True)._profiles[2], alive._profiles[3]
        else:
            # The model is fitted to all the paths for the figure, and to each batch alone for its error.
            means = self._tilted_means(model, parties, slice(None))[None]
            if len(self._batches) > 1:
                means = recentred(np.stack([self._tilted_means(model, parties, own) for own in self._batches]), means)
            found = means[:, 0], means[:, 1]
        return self._conditionals.setdefault(hazard, found)

    def _tilts(self, model: GaussianCopula | HazardLink, parties: Parties, paths: slice) -> Tilts:
        scenarios = self._scenarios
        scores = scenarios.driver if isinstance(model, HazardLink) and model.on_driver else scenarios.values
        return model.tilts(scores[:, paths], scenarios.discounts[:, paths], parties.cumulative_hazards)

    def _tilted_means(self, model: GaussianCopula | HazardLink, parties: Parties, paths: slice) -> Floats:
        discounted = self._net[:, paths] * self._scenarios.discounts[:, paths]
        positive, tilts = np.maximum(discounted, 0.0), self._tilts(model, parties, paths)
        sums = [np.vecdot(positive, tilts.default), np.vecdot(positive - discounted, tilts.survival)]
        return np.stack(sums) / positive.shape[1]

    @cached_property
    def _at_default(self) -> tuple["Exposure", Floats]:
        """The exposure that a default meets, and the CVA of a unit of it on each date and path."""
        model, parties = self._terms.wrong_way, self._terms.parties
        weights = parties.losses[:, None] * self._scenarios.discounts
        if isinstance(model, FxJump):
            return self._jumped(model, parties, defaulted=True), weights
        # A copy, since a reference to itself would keep these arrays until the next garbage collection.
        return copy(self), weights * self._tilts(model, parties, slice(None)).default if model else weights

    def _cva_of(self, values: Floats) -> Floats:
        return self._batches.means(np.einsum("dp,dp->p", self._at_default[1], np.maximum(values, 0.0)))

    def _allocation(self) -> Figures:
        """Each trade takes its own value where there is exposure, less its share of the collateral that was called."""
        (exposure, weights), agreement = self._at_default, self._terms.agreement
        scenarios, weights = exposure._scenarios, weights * (exposure._net > 0)
        if agreement is None:
            return {"allocated_cva": scenarios.weighted(weights, None)}
        calls = scenarios.call_values if scenarios.call_units is None else scenarios.call_values / scenarios.call_units
        covered = agreement.targets(calls) / np.where(calls == 0, 1.0, calls)
        parts = scenarios.weighted(weights, -covered * np.vstack([np.zeros(weights.shape[1]), weights]))
        return {"allocated_cva": parts, "cva_unallocated": self._cva_of(exposure._net) - parts.sum(axis=1)}

    def _netting_benefit(self) -> Figures:
        scenarios = self._at_default[0]._scenarios
        alone = np.column_stack([self._cva_of(values) for values in scenarios.each_trade()])
        return netting_figures(alone, self._cva_of(scenarios.values))


@reduction
def _four_sums(net: Floats, discounts: Floats) -> tuple[float, float, float, float]:
    positive = negative = discounted_positive = discounted_negative = 0.0
    for p in range(net.size):
        owed = net[p] if net[p] > 0 else 0.0
        owing = 0.0 if net[p] > 0 else -net[p]
        positive += owed
        negative += owing
        discounted_positive += discounts[p] * owed
        discounted_negative += discounts[p] * owing
    return positive, negative, discounted_positive, discounted_negative


@kernel
def _exposure_sums(net: Floats, discounts: Floats, edges: Integers) -> Floats:
    sums = np.empty((edges.size - 1, 4, len(net)))
    for date in range(len(net)):
        for batch in range(edges.size - 1):
            first, last = edges[batch], edges[batch + 1]
            found = _four_sums(net[date, first:last], discounts[date, first:last])
            for k in range(4):
                sums[batch, k, date] = found[k]
    return sums
