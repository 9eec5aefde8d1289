"""Both legs of a tranche as weighted sums over a few dates."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from pricing.cds.legs import discount_between
from pricing.cds.market import Market
from pricing.cds.periods import CLOSES, NO_START, OPENS, PAYS, periods
from pricing.market.curves import CurveSet
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.jit import borrowing, kernel
from pricing.numerics.quadrature import unit_rule

LegTiming = Literal["exact", "midpoint"]

_MOST_BREAKS = 256  # Among more, each is one name's, and too slight to need a panel.
_PANEL_WIDTHS, _MOST_NODES, _PIECE_NODES = 12.0, 22, 12
_OPENS, _CLOSES, _ORIGIN, _NODES = range(4)
_PROTECTION, _ANNUITY, _FLOW = range(3)


def _gauss_tables() -> tuple[Floats, Floats]:
    """Return Gauss nodes and their barycentric weights, with a row for each size of rule."""
    tables = np.zeros((2, _MOST_NODES + 1, _MOST_NODES))
    for size in range(1, _MOST_NODES + 1):
        nodes, weights = unit_rule(size)
        tables[:, size, :size] = nodes, (-1.0) ** np.arange(size) * np.sqrt(nodes * (1 - nodes) * weights)
    return tables[0], tables[1]


_GAUSS_NODES, _BARYCENTRIC = _gauss_tables()
_PIECE_POINTS, _PIECE_WEIGHTS = unit_rule(_PIECE_NODES)


class LegWeights(NamedTuple):
    """protection = `protection` · expected loss, and annuity = `today` × notional + `annuity` · expected notional.

    Both are at cash settlement, and the annuity is clean of the `accrued`. `flow` values a payment rate.
    """

    times: Floats
    protection: Floats
    annuity: Floats
    flow: Floats
    today: float
    accrued: float


def leg_weights(
    *, market: Market, maturity: float, timing: LegTiming, hazards: CurveSet, fineness: float = 1.0
) -> LegWeights:
    """The last of the times is the maturity."""
    if timing == "midpoint":
        return LegWeights(*_midpoint(market[:], maturity))
    breaks = hazards.breaks if hazards.times.size >= hazards.offsets.size else hazards.times[:0]
    breaks = breaks[(breaks > 1e-9) & (breaks < maturity - 1e-9)]
    edges = np.concatenate(([0.0], breaks[:: math.ceil(max(breaks.size, 1) / _MOST_BREAKS)], [maturity]))
    return LegWeights(*_exact(market[:], maturity, _panels(edges, hazards.integrals(edges), fineness)))


def at_write_down(*, market: Market, maturity: float, timing: LegTiming, times: Floats) -> tuple[Floats, Floats, float]:
    """For a unit of notional that ends at each time: return the value of a payment then, and the annuity forgone.

    Also return the annuity of a unit that lasts.
    """
    opens, closes, pays = periods(market, maturity, NO_START).T
    discount, scale = market.discount, market.accrual_rate / market.settlement_discount
    coupons = scale * ((closes - opens) * discount.factor(pays))[::-1].cumsum()[::-1]
    period = np.minimum(closes.searchsorted(times), closes.size - 1)
    paid = times if timing == "exact" else ((np.maximum(opens, 0.0) + closes) / 2)[period]
    factors = discount.factor(paid)
    forgone = coupons[period] - scale * (paid - opens[period] + market.accrual_bias) * factors
    return floats(factors / market.settlement_discount), forgone, coupons[0] + market.accrual_rate * min(opens[0], 0.0)


@kernel
def _midpoint(market_fields: Any, maturity: float) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """A period's losses fall at the middle of what remains of it."""
    market = Market(*market_fields)
    schedule, scale = periods(market, maturity, NO_START), 1 / discount_between(market, 0, 0.0, market.settlement)
    times, weights = np.empty(len(schedule)), np.zeros((3, len(schedule)))
    next_paid = next_accrued = 0.0
    for j in range(len(schedule) - 1, -1, -1):
        opens, times[j] = schedule[j, OPENS], schedule[j, CLOSES]
        middle = (max(opens, 0.0) + times[j]) / 2
        paid = scale * discount_between(market, 0, 0.0, middle)
        accrued = market.accrual_rate * (middle - opens + market.accrual_bias) * paid
        coupon = market.accrual_rate * (times[j] - opens) * scale * discount_between(market, 0, 0.0, schedule[j, PAYS])
        weights[_PROTECTION, j], weights[_ANNUITY, j] = paid - next_paid, coupon - accrued + next_accrued
        next_paid, next_accrued = paid, accrued
    so_far = market.accrual_rate * abs(schedule[0, OPENS])
    return times, weights[_PROTECTION], weights[_ANNUITY], weights[_FLOW], next_accrued - so_far, so_far


@kernel
def _panels(edges: Floats, integrals: Floats, fineness: float) -> Floats:
    """Cover time with panels on which expected losses are polynomials in √(t - origin).

    The origin is where a name's default probability would run back to zero. In that root, a pool's count of defaults
    moves by its own standard deviation at a steady pace, and the nodes follow that pace.
    """
    panels = []
    for k in range(edges.size - 1):
        start, end, before, after = edges[k], edges[k + 1], integrals[k], integrals[k + 1]
        lead, slowest, fastest = start, math.inf, 1.0
        for i in range(before.size):
            if after[i] > before[i]:
                lead = min(lead, before[i] / (after[i] - before[i]) * (end - start))
            if after[i] > 0 and start > 0:
                growth = min(after[i] / max(before[i], 1e-300), 20.0)
                slowest, fastest = min(slowest, growth), max(fastest, growth)
        origin, root, last = start - lead, math.sqrt(lead), math.sqrt(end - start + lead)
        # Under a high correlation, loss also turns where one name overtakes another.
        overtaking = 3 * math.log(fastest / min(slowest, fastest)) / (last - root)
        opens = start
        while opens < end:
            rates = 0.0
            for i in range(before.size):
                rate = (after[i] - before[i]) / (end - start)
                rates += rate * math.exp(-(before[i] + rate * (opens - start)) / 4)
            pace = fineness * (2 * math.sqrt(rates) + overtaking + (fineness - 1) / (last - math.sqrt(lead)))
            reached = min(last, root + _PANEL_WIDTHS / max(pace, 1e-9))
            nearness = math.sqrt(root / reached)
            smooth = min(8 / max(math.log((1 + nearness) / max(1 - nearness, 1e-16)), 1e-9), 9.0)
            closes = end if reached == last else origin + reached**2
            panels.append((opens, closes, origin, float(max(2, math.ceil(smooth + pace * (reached - root))))))
            opens, root = closes, reached
    return np.array(panels)


@kernel
def _exact(market_fields: Any, maturity: float, panels: Floats) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """Losses and accrued premium are paid when they occur. Integration by parts leaves no time derivative.

    Each panel's polynomial is integrated exactly against the rates and the accrual, whose jumps then cost no dates.
    """
    market = Market(*market_fields)
    schedule, scale = periods(market, maturity, NO_START), 1 / discount_between(market, 0, 0.0, market.settlement)
    premium, count = market.accrual_rate * scale, int(panels[:, _NODES].sum())
    times, weights, basis = np.full(count + 1, maturity), np.zeros((3, count + 1)), np.empty(_MOST_NODES)
    first, period, node, discount = 0, 0, 0, 1.0
    for panel in panels:
        origin, size = panel[_ORIGIN], int(panel[_NODES])
        low = math.sqrt(panel[_OPENS] - origin)
        length = math.sqrt(panel[_CLOSES] - origin) - low
        for j in range(size):
            times[first + j] = origin + (low + length * _GAUSS_NODES[size, j]) ** 2
        now = panel[_OPENS]
        while now < panel[_CLOSES]:
            while node < market.rates.size - 1 and market.rate_times[node] <= now:
                node += 1
            opens, closes, rate = schedule[period, OPENS], schedule[period, CLOSES], market.rates[node]
            until = min(panel[_CLOSES], closes, market.rate_times[node] if node < market.rates.size - 1 else closes)
            start = math.sqrt(now - origin)
            span = math.sqrt(until - origin) - start
            for q in range(_PIECE_NODES):
                root = start + span * _PIECE_POINTS[q]
                time = origin + root * root
                mass = 2 * root * span * _PIECE_WEIGHTS[q] * discount * math.exp(-rate * (time - now))
                earning = premium * (1 - rate * (time - opens + market.accrual_bias))
                _lagrange((root - low) / length, size, basis)
                for j in range(size):
                    weights[_PROTECTION, first + j] += scale * rate * mass * basis[j]
                    weights[_ANNUITY, first + j] += earning * mass * basis[j]
                    weights[_FLOW, first + j] += scale * mass * basis[j]
            now, discount = until, discount * math.exp(-rate * (until - now))
            if now == closes:
                # The coupon is paid a little after its period ends.
                delay = discount_between(market, node, closes, schedule[period, PAYS]) - 1
                _lagrange((start + span - low) / length, size, basis)
                for j in range(size):
                    weights[_ANNUITY, first + j] += premium * (closes - opens) * discount * delay * basis[j]
                period += 1
        first += size
    weights[_PROTECTION, count], weights[_ANNUITY, count] = scale * discount, -premium * market.accrual_bias * discount
    elapsed = abs(schedule[0, OPENS])
    today = premium * (elapsed + market.accrual_bias) - market.accrual_rate * elapsed
    return times, weights[_PROTECTION], weights[_ANNUITY], weights[_FLOW], today, market.accrual_rate * elapsed


@borrowing
def _lagrange(x: float, size: int, basis: Floats) -> None:
    total = 0.0
    for j in range(size):
        basis[j] = _BARYCENTRIC[size, j] / (x - _GAUSS_NODES[size, j] + 1e-100)
        total += basis[j]
    for j in range(size):
        basis[j] *= 1 / total
