"""A collateral agreement: when it calls, and what it holds."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing.exposure.dates import Valuations
from pricing.exposure.rates import HullWhite, decay_integral
from pricing.numerics.arrays import Floats

MarginFlows = Literal["paid", "frozen"]
Timing = Literal["look_back", "look_ahead"]
AmountsIn = Literal["money", "lgm_numeraire"]


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """A positive `independent_amount` is held by us. Values at calls have a row for today, then one per date."""

    threshold: float
    own_threshold: float
    minimum_transfer: float
    independent_amount: float
    margin_period: float
    flows_in_margin_period: MarginFlows = "paid"
    timing: Timing = "look_back"
    amounts_in: AmountsIn = "money"

    def valuations(self, times: Floats) -> tuple[Valuations, Valuations]:
        """Return the close-outs for defaults at these times, and the calls."""
        closeouts = times + self.margin_period if self.timing == "look_ahead" else times
        calls = np.maximum(closeouts - self.margin_period, 0.0)
        paid_until = calls if self.flows_in_margin_period == "frozen" else closeouts
        return Valuations(closeouts, paid_until), Valuations.at(np.append(0, calls))

    def targets(self, values: Floats) -> Floats:
        return values - values.clip(-self.own_threshold, self.threshold)

    def held(self, calls: Floats) -> Floats:
        """Return the collateral that we hold at each close-out."""
        balances = self.targets(calls)
        if self.minimum_transfer:
            before = np.zeros(calls.shape[1])
            for balance in balances:
                np.copyto(balance, before, where=np.abs(balance - before) < self.minimum_transfer)
                before = balance
        return balances[1:] + self.independent_amount


def lgm_numeraire(model: HullWhite, times: Floats, states: Floats) -> Floats:
    """Return the numeraire of the linear Gauss-Markov form of the model, with no shift. `states` is (times, paths)."""
    loadings = decay_integral(-model.mean_reversion, times)
    constants = model.discount.integral(times) - loadings**2 * model.variance(times) / 2
    return np.exp(constants[:, None] + loadings[:, None] * states)
