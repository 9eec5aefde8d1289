"""A standard CDS valued plainly, with none of our CDS code, under any of FinancePy's conventions.

With none it is the standard model, for a maturity on a 20th. Time is in days from today, and day n ends at time n.
"""

from collections.abc import Collection, Mapping
from datetime import date
from enum import Enum

import numpy as np
from scipy.optimize import brentq

from pricing.market.curves import Curve
from pricing.numerics.arrays import Floats, floats


class Convention(Enum):
    ACCRUED_TODAY = "The accrued premium is refunded today, not at cash settlement"
    COVER_FROM_TOMORROW = "A default in the first day is not covered"
    SURVIVAL_TO_PAYMENT = "Periods run between payment dates, with no half-day bias"
    FIRST_COUPON = "The first coupon has the length of the second"
    ROUGH_ACCRUAL = "A default's accrual has one hazard rate a period, and in the first is taken midway and paid late"
    STEPPED_PROTECTION = "Protection has 25 steps a year, each with 10⁻⁸ added to the rate that it divides by"


class PlainCds:
    def __init__(self, *, today: str, rate: float, recovery: float, conventions: Collection[Convention]) -> None:
        self._today, self._rate, self._loss = date.fromisoformat(today), rate / 365, 1 - recovery
        self._conventions = conventions

    def bootstrap(self, quotes_bp: Mapping[str, float]) -> Curve:
        """Return daily hazard rates, flat up to each quote's maturity."""
        days, hazards = [self._day(maturity) for maturity in quotes_bp], list[float]()

        def value(hazard: float, maturity: str) -> float:
            curve = Curve(floats(days[: len(hazards) + 1]), floats([*hazards, hazard]))
            return self.clean_value(curve, maturity, quotes_bp[maturity])

        for maturity in quotes_bp:
            hazards.append(brentq(value, 1e-9, 0.01, args=(maturity,), xtol=1e-18))
        return Curve(floats(days), floats(hazards))

    def clean_value(self, hazard: Curve, maturity: str, coupon_bp: float) -> float:
        """To a buyer today, per unit of notional."""
        start, end = int(Convention.COVER_FROM_TOMORROW in self._conventions), self._day(maturity)
        if Convention.STEPPED_PROTECTION in self._conventions:
            steps = np.linspace(start, end, round(25 * (end - start) / 365) + 1)
            protection = self._defaults(hazard, steps, added_rate=1e-8 / 365)[0].sum()
        else:
            protection = self._defaults(hazard, np.arange(start, end + 1.0))[0].sum()
        coupon_days = self._coupon_days(maturity)
        premium, accrued = self._premium_days(hazard, coupon_days, start, end), 1 - coupon_days[0]
        settlement = 0 if Convention.ACCRUED_TODAY in self._conventions else self._day(np.busday_offset(self._today, 3))
        daily = coupon_bp / 1e4 / 360
        return float(self._loss * protection - daily * (premium - accrued * np.exp(-self._rate * settlement)))

    def _premium_days(self, hazard: Curve, coupon_days: Floats, start: int, end: int) -> float:
        """Return the days of premium that are paid, discounted to today."""
        edges, bias = np.append(coupon_days[:-1] - 1, end), 0.5
        lengths, paid = np.diff(edges), np.exp(-self._rate * coupon_days[1:])
        if Convention.SURVIVAL_TO_PAYMENT in self._conventions:
            edges, bias = coupon_days, 0.0
        if Convention.FIRST_COUPON in self._conventions:
            lengths[0] = lengths[1]
        total = lengths @ (paid * hazard.factor(edges[1:]))
        if Convention.ROUGH_ACCRUAL in self._conventions:
            first = -np.diff(hazard.factor([start, edges[1]]))[0] * paid[0] * (start - edges[0] + lengths[0]) / 2
            return float(total + first + self._defaults(hazard, edges[1:])[1] @ lengths[1:])
        days = np.arange(start, edges[-1] + 1)
        opened = edges[np.searchsorted(edges, days[:-1], side="right") - 1]
        chances, elapsed = self._defaults(hazard, days)
        return float(total + chances @ (days[:-1] - opened + bias) + elapsed.sum())

    def _defaults(self, hazard: Curve, edges: Floats, added_rate: float = 0.0) -> tuple[Floats, Floats]:
        """Value 1 at a default between each two edges, and the share of that step which has then elapsed."""
        rises, widths = np.diff(hazard.integral(edges)), np.diff(edges)
        decays = rises + self._rate * widths
        weights = rises * hazard.factor(edges[:-1]) * np.exp(-self._rate * edges[:-1])
        lost = -np.expm1(-decays)
        return weights * lost / (decays + added_rate * widths), weights * (lost - decays * (1 - lost)) / decays**2

    def _coupon_days(self, maturity: str) -> Floats:
        """The last one before today, and all the rest. A weekend moves one to the Monday."""
        months = np.datetime64(maturity, "M") - 3 * np.arange(self._day(maturity) // 90 + 2)[::-1]
        days = floats([self._day(day) for day in np.busday_offset(months + np.timedelta64(19, "D"), 0, "following")])
        return days[np.flatnonzero(days <= 0)[-1] :]

    def _day(self, day: str | np.datetime64) -> int:
        return (date.fromisoformat(str(day)) - self._today).days
