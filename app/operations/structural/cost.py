"""What the structural calculations cost, in seconds. No result depends on these estimates."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from pricing.cds.market import EXACT, Market
from pricing.structural.firm import NEGLIGIBLE, Firm
from pricing.structural.portfolio import Portfolio
from pricing.structural.spreads import risk_neutral


def probability_seconds(firm: Firm) -> float:
    """Of one default probability. With jumps, a steep curve takes more terms."""
    if not firm.jumps:
        return 2.5e-6
    steepness = math.sqrt(max(firm.distance, 0) * max(-firm.trend, 0)) / max(firm.volatility, 1e-9)
    return 1e-4 * (1 + min(steepness, 1000) / 50)


def spread_seconds(firm: Firm, market: Market, years: float, *, points: int) -> float:
    """Exact timing refines its curve to about so many `points`. Any other needs one for each period."""
    needed = points if market.timing == EXACT else market.frequency * years
    return 1e-3 + needed * probability_seconds(risk_neutral(firm, market, years))


def path_seconds(firms: Sequence[Firm], copies: ArrayLike, *, years: float, steps: float, continuous: bool) -> float:
    """Of simulating one path. Only the names that can come near their barriers have bridges to halve."""
    distance, trend, volatility = np.transpose([(firm.distance, firm.trend, firm.volatility) for firm in firms])
    nearest = np.maximum(np.minimum(distance, distance + trend * years), 0) / np.maximum(volatility, NEGLIGIBLE)
    near = float(np.exp(-(nearest**2) / years / 4) @ copies) if continuous else 0.0
    return steps * (1.8e-7 + 4.5e-9 * np.sum(copies)) + 1e-7 * near


def counting_seconds(portfolio: Portfolio, pairs: int) -> float:
    """Of counting one path's defaults, which each pair goes through again."""
    ending_below = ndtr([-firm.distance_to_default(portfolio.years) for firm in portfolio.firms])
    # About as many again touch their barriers and come back.
    defaults = float(np.minimum(ending_below * (1 if portfolio.dates else 2), 1) @ portfolio.copies)
    return 5e-8 + 3.2e-8 * defaults + pairs * (1e-8 + 9e-9 * defaults)
