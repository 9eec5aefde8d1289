"""Dates, calendars and rate curves, against the reference and QuantLib."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from pricing.market.calendars import holiday_calendar
from pricing.market.dates import DAY_COUNTS, accrual, add_months, modified_following, to_date, to_day
from tests.data import calculate, changed, each_case, example
from tests.models import cds_cases
from tests.models.test_cds import column


def node_dates(today, tenors, **fields):
    credit = {"recovery": 0.4, "quotes": [{"maturity": tenor, "spread_bp": 100} for tenor in tenors]}
    request = {"valuation_date": today, "discount": {"rate": 0.01}, "credit": credit} | fields
    return column(calculate("cds/curves", request)["nodes"], "maturity")


def discount_factors(request, days):
    credit = {"recovery": 0.4, "hazard_rates": [{"maturity": day, "rate": 0.01} for day in days]}
    return column(calculate("cds/curves", request | {"credit": credit})["nodes"], "discount_factor")


@each_case("cds", "maturities")
def test_tenors_roll_to_the_references_dates(inputs, expected):
    assert node_dates(inputs["trade_date"], inputs["tenors"]) == expected["maturities"]


@pytest.mark.parametrize(
    ("roll", "rule"), [("semi_annual", ql.DateGeneration.CDS2015), ("quarterly", ql.DateGeneration.CDS)]
)
def test_both_roll_rules_match_quantlib_around_every_imm_date(roll, rule):
    tenors = ["3M", "6M", "9M", "5Y"]
    for today in (date(2026, month, day) for month in (3, 6, 9, 12) for day in (19, 20, 21)):
        theirs = [ql.cdsMaturity(ql.Date.from_date(today), ql.Period(tenor), rule).ISO() for tenor in tenors]
        assert node_dates(today.isoformat(), tenors, roll=roll) == theirs


def test_with_dates_a_number_of_years_is_a_tenor():
    assert node_dates("2025-05-14", [0.5, 5]) == node_dates("2025-05-14", ["6M", "5Y"])


@pytest.mark.parametrize(
    ("centre", "calendar"),
    [
        ("new_york", ql.UnitedStates(ql.UnitedStates.FederalReserve)),
        ("london", ql.UnitedKingdom(ql.UnitedKingdom.Settlement)),
        ("target", ql.TARGET()),
        ("tokyo", ql.Japan()),
    ],
)
def test_calendars_match_quantlib(centre, calendar):
    first, last = date(2009, 1, 1), date(2060, 12, 31)
    ours = [
        day for day in map(to_date, holiday_calendar(centres=[centre])) if first <= day <= last and day.weekday() < 5
    ]
    assert ours == [day.to_date() for day in calendar.holidayList(ql.Date.from_date(first), ql.Date.from_date(last))]


def test_date_arithmetic_and_day_counts_match_quantlib():
    random, holidays = np.random.default_rng(0), holiday_calendar(centres=["target"])
    counts = {"ACT/360": ql.Actual360(), "ACT/365F": ql.Actual365Fixed()}
    counts |= {"30/360": ql.Thirty360(ql.Thirty360.BondBasis), "30E/360": ql.Thirty360(ql.Thirty360.European)}
    for _ in range(2000):
        # The last days of months are where conventions differ.
        start = date(random.integers(2002, 2060), random.integers(1, 13), 1) - timedelta(int(random.integers(5)))
        months, theirs = int(random.integers(1, 400)), ql.Date.from_date(start)
        end = modified_following(add_months(to_day(start), months), holidays)
        their_end = ql.TARGET().advance(theirs, months, ql.Months, ql.ModifiedFollowing)
        assert to_date(end) == their_end.to_date()
        for name, count in counts.items():
            assert accrual(to_day(start), end, DAY_COUNTS.index(name)) == pytest.approx(
                count.yearFraction(theirs, their_end)
            )


@each_case("cds", "discount")
def test_deposits_and_swaps_give_the_references_factors(inputs, expected):
    found = discount_factors(cds_cases.curve_request(inputs), inputs["discount_dates"])
    assert found == pytest.approx(expected["discount_factors"], abs=1e-11, rel=0)


@pytest.mark.parametrize("level", [0.04, -0.006])
def test_overnight_swaps_give_quantlibs_factors(level):
    quotes = {tenor: level + 0.0004 * k for k, tenor in enumerate(("1W", "3M", "1Y", "18M", "2Y", "5Y", "12Y"))}
    ql.Settings.instance().evaluationDate = today = ql.Date(14, 5, 2025)
    helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Estr()) for tenor, rate in quotes.items()]
    curve = ql.PiecewiseFlatForward(today, helpers, ql.Actual365Fixed())
    instruments = [{"kind": "overnight_swap", "maturity": tenor, "rate": rate} for tenor, rate in quotes.items()]
    request = {"valuation_date": today.ISO(), "calendars": ["target"], "discount": {"instruments": instruments}}
    days = [today + count for count in (1, 30, 400, 600, 1500, 4000)]
    found = discount_factors(request, [day.ISO() for day in days])
    assert found == pytest.approx([curve.discount(day) for day in days], abs=1e-11, rel=0)


def test_a_calendar_moves_payments_and_settlement():
    request = changed(example("cds/price", "dated"), valuation_date="2028-03-15", calendars=["tokyo"])
    result = calculate("cds/price", request)  # 20 March 2028 is the vernal equinox, and a Monday.
    assert (result["settlement_date"], result["cash_flows"][0]["payment_date"]) == ("2028-03-21", "2028-03-21")


def test_the_last_premium_accrues_through_a_weekend_maturity_and_is_paid_after_it():
    last = calculate("cds/price", changed(example("cds/price", "dated"), trade__maturity="2026-06-20"))["cash_flows"][
        -1
    ]
    assert (last["accrual_start"], last["accrual_end"], last["payment_date"]) == (
        "2026-03-20",
        "2026-06-20",
        "2026-06-22",
    )
    assert last["amount"] == pytest.approx(-1e7 * 0.01 * 93 / 360)


def test_every_family_takes_dated_curves():
    dated = example("cds/curves", "dated")
    market, curve = changed(dated, credit=...), calculate("cds/curves", dated)
    swap = calculate("cds/price", dated | {"trade": {"maturity": "5Y", "coupon_bp": 500, "notional": 1}})

    fit = calculate("cds/calibrate", dated | {"model": "cir"})
    assert column(fit["nodes"], "market_survival") == pytest.approx(column(curve["nodes"], "survival"))

    # A tranche of a whole one-name pool is that name's CDS, but for the day on which each period ends.
    pool = {"names": [{"notional": 1, "credit": dated["credit"]}], "tranches": [{"attachment": 0, "detachment": 1}]}
    tranche = calculate("cdo/tranches", example("cdo/tranches") | market | pool)["tranches"][0]
    assert tranche["par_spread_bp"] == pytest.approx(swap["par_spread_bp"], rel=2e-3)

    cva = calculate("cva/cds", changed(example("cva/cds") | market, reference={"credit": dated["credit"]}))
    assert cva["coupons_bp"][0] == pytest.approx(swap["par_spread_bp"])
    assert cva["profile"][-1]["years"] == pytest.approx(curve["nodes"][2]["years"])

    loans = example("collateral-loss/loans") | market
    by_date, by_years = (
        calculate("collateral-loss/loans", changed(loans, loans__0__maturity=m)) for m in ("2027-05-14", 2)
    )
    assert by_date["loans"] == by_years["loans"]


def test_thirty_day_months_hold_before_1970():
    start, end = to_day(date(1959, 11, 30)), to_day(date(1960, 2, 29))
    assert accrual(start, end, DAY_COUNTS.index("30/360")) == 89 / 360
