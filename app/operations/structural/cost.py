"""What the structural calculations cost, in seconds. No result depends on these estimates."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pricing.cds.market import EXACT, Market
from pricing.structural.firm import NEGLIGIBLE, Firm
from pricing.structural.spreads import risk_neutral


def probability_seconds(firm: Firm) -> float:
    """Of one default probability. With jumps, a steep curve takes more terms."""
    if not firm.jumps:
        return 1.5e-6
    steepness = math.sqrt(max(firm.distance, 0) * max(-firm.trend, 0)) / max(firm.volatility, 1e-9)
    return 5e-5 * (1 + min(steepness, 1000) / 50)


def spread_seconds(firm: Firm, market: Market, years: float, *, points: int) -> float:
    """Exact timing refines its curve to about so many `points`. Any other needs one for each period."""
    needed = points if market.timing == EXACT else market.frequency * years
    return 1e-3 + needed * probability_seconds(risk_neutral(firm, market, years))


def path_seconds(firms: Sequence[Firm], copies: ArrayLike, *, years: float, steps: float, continuous: bool) -> float:
    """Most of it is for the names that can come near their barriers."""
    distance, trend, volatility = np.transpose([(firm.distance, firm.trend, firm.volatility) for firm in firms])
    nearest = np.maximum(np.minimum(distance, distance + trend * years), 0) / np.maximum(volatility, NEGLIGIBLE)
    near = float(np.exp(-(nearest**2) / years / 4) @ copies)
    return steps * (3e-8 + 4e-9 * (np.sum(copies) + 6)) + near * (8e-8 if continuous else 1e-8)
