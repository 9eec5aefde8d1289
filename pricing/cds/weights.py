"""A CDS as a linear function of survival probabilities, which is how a stochastic intensity prices it."""

import numpy as np

from pricing.cds.market import END, Market
from pricing.cds.periods import NO_START, periods
from pricing.numerics.arrays import Floats


def survival_weights(
    *,
    market: Market,
    maturity: float,
    coupon: float,
    loss: float,
    dates: Floats,
    start: float = NO_START,
    undiscounted: bool = False,
) -> Floats:
    """Return W, such that Σₗ W[j, l] Sₗ is today's value, to a buyer, of what remains of the contract at date j.

    Sₗ is survival to date l, and is linear between dates. A default falls in the middle of what remains of its
    period, and is paid then, or at the period's end if that is the market's timing. `undiscounted` is equation 2.2 of
    Adachi, Sueshige and Yoshiba: no discounting after date j, and a period's premium in full if it opens alive.
    """
    discount, rate = market.discount, coupon * market.accrual_rate
    schedule = periods(market, maturity, start)
    rows, period = np.nonzero(dates[:, None] < schedule[:, 1] - 1e-9)
    opens, closes, pays = schedule[period].T
    observed, premium = np.maximum(dates[rows], opens), rate * (closes - opens)
    if undiscounted:
        on_default, on_survival = (amount * discount.factor(dates)[rows] for amount in (loss - premium, -premium))
    else:
        middle = (observed + closes) / 2
        on_default = (loss - rate * (middle - opens + market.accrual_bias)) * discount.factor(
            closes if market.timing == END else middle
        )
        on_survival = -premium * discount.factor(pays)
    weights = np.zeros(dates.size**2)
    for times, amounts in ((observed, on_default), (closes, on_survival - on_default)):
        position = np.interp(times, dates, np.arange(dates.size))
        before = np.minimum(position.astype(np.int64), dates.size - 2)
        for column, share in ((before, before + 1 - position), (before + 1, position - before)):
            weights += np.bincount(rows * dates.size + column, amounts * share, minlength=weights.size)
    return weights.reshape(dates.size, dates.size)
