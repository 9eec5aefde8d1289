"""QuantLib, run here: standard CDS, their bootstrap, and swaptions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from baselines import quantlib
from validation.checks import Comparison, Comparisons, Difference, Part, Tolerance, compare, worst
from validation.sources import Json, calculate, cases

_NOTIONAL, _TRADES, _RECOVERY = 1e7, 300, 0.4
_QUOTES_BP = {6: 25, 12: 32, 24: 45, 36: 60, 48: 76, 60: 92, 84: 115, 120: 135}
_CENT = Tolerance(0.01)
_LAST_PERIOD = Difference(
    "QuantLib's CDS differ by under 1 on 10 million, unless they end on a Sunday",
    "It observes the last survival on another day",
    "QuantLib takes the last period's survival on the day before payment, and the standard model on the maturity "
    "date. Those coincide only on a Sunday. `tests/models/test_cds_quantlib.py` calculates that term for 1,200 random "
    "trades, and what remains is under 0.001. A curve from quotes inherits the gap, and QuantLib also puts its nodes a "
    "day or more later. We follow the standard model, which gives Markit's figures.",
)


def check() -> Part:
    return Part(
        title="QuantLib",
        source=f"QuantLib {ql.__version__}, run live by `validation/parts/quantlib.py`.",
        origin="run live",
        tables=[
            Comparisons(
                "Standard CDS on 10 million",
                f"`IsdaCdsEngine`, with the half-day bias. {_TRADES} random trades have dates from 2010 to 2034, "
                "maturities up to 15 years, rates from -2% to 9% and hazard rates up to 30%. The tolerance is a cent.",
                "QuantLib",
                [*_random_trades(), _from_quotes()],
                ",.2f",
            ),
            Comparisons(
                "A ten-year swap's discounted exposure, against swaptions",
                "`JamshidianSwaptionEngine`, at each year. The tolerance is 0.1 on 10 million, because QuantLib finds "
                "its root to 10⁻⁸, and our sampling error.",
                "QuantLib",
                list(_swaptions()),
                ",.2f",
            ),
        ],
    )


def _market(today: Any, rate: float) -> tuple[Json, Any]:
    """QuantLib's protection leg stops at the curves' last node, so that node is far off."""
    ql.Settings.instance().evaluationDate = today
    ours = {"valuation_date": today.ISO(), "discount": {"rate": rate}}
    return ours, quantlib.discount_curve(today, [365 * 30], [np.exp(-30 * rate)])


def _random_trades() -> Iterator[Comparison]:
    random = np.random.default_rng(0)
    values: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
    accrued = []
    for _ in range(_TRADES):
        today = ql.Date(1, 1, 2010) + int(random.integers(9000))
        market, discount = _market(today, random.uniform(-0.02, 0.09))
        maturity = ql.cdsMaturity(today, ql.Period(3 * int(random.integers(2, 61)), ql.Months), ql.DateGeneration.CDS)
        hazard, coupon = 0.3 * np.exp(random.uniform(-6, 0)), float(random.choice([0.01, 0.05]))
        terms = {"maturity": maturity.ISO(), "coupon_bp": 1e4 * coupon, "notional": _NOTIONAL}
        ours = calculate(
            "cds/price", market | {"credit": {"recovery": _RECOVERY, "hazard_rate": hazard}, "trade": terms}
        )
        survival = ql.HazardRateCurve([today, today + 365 * 30], [hazard, hazard], ql.Actual365Fixed())
        theirs = quantlib.contract(today, maturity, coupon=coupon, notional=_NOTIONAL)
        theirs.setPricingEngine(quantlib.engine(survival, _RECOVERY, discount))
        values[maturity.weekday() == ql.Sunday].append((theirs.NPV(), ours["clean_pv"]))
        accrued.append((theirs.accrualRebate().amount(), ours["accrued"]))

    def judged(label: str, pairs: list[tuple[float, float]]) -> Comparison:
        return worst(label, (theirs for theirs, _ in pairs), (ours for _, ours in pairs), _CENT)

    yield judged("Accrued", accrued)
    yield judged("Clean value, ending on a Sunday", values[True])
    yield judged("Clean value, ending on another day", values[False]).allowing(_LAST_PERIOD, -1, 1)


def _from_quotes() -> Comparison:
    today, maturity = ql.Date(14, 5, 2025), ql.Date(20, 6, 2030)
    market, discount = _market(today, 0.03)
    quotes = [ql.SimpleQuote(bp / 1e4) for bp in _QUOTES_BP.values()]
    curve = quantlib.bootstrapped(today, list(_QUOTES_BP), quotes, _RECOVERY, discount)
    theirs = quantlib.contract(today, maturity, coupon=0.01, notional=_NOTIONAL)
    theirs.setPricingEngine(quantlib.engine(curve, _RECOVERY, discount))
    credit = {"recovery": _RECOVERY, "quotes": [{"maturity": f"{m}M", "spread_bp": bp} for m, bp in _QUOTES_BP.items()]}
    terms = {"maturity": maturity.ISO(), "coupon_bp": 100, "notional": _NOTIONAL}
    ours = calculate("cds/price", market | {"credit": credit, "trade": terms})["clean_pv"]
    return compare("Five years, each on its own bootstrap", theirs.NPV(), ours, _CENT).allowing(_LAST_PERIOD, -1, 1)


def _swaptions() -> Iterator[Comparison]:
    request = cases("netting_set")["swap"]["inputs"] | {"revaluations_per_year": 1, "horizon": 9}
    swap = request["trades"][0]["swap"]
    swap["maturity"] = 10
    theirs = [_swaption(request, swap, expiry) for expiry in range(1, 10)]
    for method in ("swaption_strip", "monte_carlo"):
        ours = [row["discounted_ee"] for row in calculate("cva/netting-set", request | {"method": method})["profile"]]
        yield worst(f"`{method}`", theirs, ours, Tolerance(0.1, standard_errors=4))


def _swaption(request: Json, swap: Json, expiry: int) -> float:
    """QuantLib's simple day counter makes whole months exact twelfths, as in our plain years."""
    ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2026)
    count, calendar, year = ql.SimpleDayCounter(), ql.NullCalendar(), ql.Period(1, ql.Years)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, request["discount"]["rate"], count))
    index = ql.IborIndex("plain", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, count, curve)
    dates = ql.MakeSchedule(today + expiry * year, today + swap["maturity"] * year, year)
    underlying = ql.VanillaSwap(
        ql.Swap.Payer, swap["notional"], dates, swap["fixed_rate"], count, dates, index, 0, count
    )
    model = ql.HullWhite(curve, request["hull_white"]["mean_reversion"], request["hull_white"]["volatility"])
    option = ql.Swaption(underlying, ql.EuropeanExercise(dates[0]))
    option.setPricingEngine(ql.JamshidianSwaptionEngine(model))
    return option.NPV()
