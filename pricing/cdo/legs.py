"""Both legs of a tranche as weighted sums over dates."""

import math
from typing import NamedTuple

import numpy as np

from pricing.market.curves import Curve, CurveSet
from pricing.numerics.arrays import Floats
from pricing.numerics.quadrature import panel_rule

_LONGEST_PANEL = 0.25


class LegWeights(NamedTuple):
    """protection = `protection` · expected loss, and annuity = `certain` + `annuity` · expected notional."""

    times: Floats
    protection: Floats
    annuity: Floats
    certain: float


def midpoint_weights(*, edges: Floats, discount: Curve) -> LegWeights:
    """A period's losses fall at its middle."""
    lengths, ends = edges[1:] - edges[:-1], edges[1:]
    at_middle = np.append(discount.factor(ends - lengths / 2), 0.0)
    accrued = at_middle * np.append(lengths / 2, 0.0)
    annuity = lengths * discount.factor(ends) - accrued[:-1] + accrued[1:]
    return LegWeights(ends, at_middle[:-1] - at_middle[1:], annuity, float(accrued[0]))


def exact_weights(*, edges: Floats, discount: Curve, hazards: CurveSet) -> LegWeights:
    """Losses and accrued premium are paid when they occur. Integration by parts leaves no time derivative."""
    maturity = edges[-1]
    times, spans = panel_rule(_panel_edges(edges, discount, hazards), 3)
    rates, discounted = discount.rate(times), spans * discount.factor(times)
    accrued = times - edges[np.searchsorted(edges, times) - 1]
    return LegWeights(
        times=np.append(times, maturity),
        protection=np.append(rates * discounted, discount.factor(maturity)),
        annuity=np.append((1 - rates * accrued) * discounted, 0.0),
        certain=0.0,
    )


def _panel_edges(edges: Floats, discount: Curve, hazards: CurveSet) -> Floats:
    """Cut at each payment and each kink, and ever more finely towards today, where junior losses start abruptly."""
    maturity = edges[-1]
    longest = min(_LONGEST_PANEL, maturity)
    pieces = math.ceil(np.diff(edges).max() / _LONGEST_PANEL - 1e-9)
    regular = np.linspace(edges[:-1], edges[1:], pieces + 1).ravel()
    early_defaults = hazards.integrals([longest]).sum()
    # A pool that soon loses several names needs gentler grading, from nearer zero.
    growth = 4.0 if early_defaults < 1 else 1.6
    count = math.ceil(math.log(max(256, 64 * early_defaults), growth) - 1e-9)
    graded = longest * growth ** np.arange(-count, 0.0 if early_defaults < 1 else 3.0)
    cuts = np.concatenate((regular, graded, discount.breaks, hazards.breaks))
    cuts = np.sort(cuts[cuts <= maturity])
    return cuts[np.append(True, np.diff(cuts) > 1e-12 * maturity)]
