"""Requests that are valid, but may not say what their writer meant."""

import pytest

from tests.data import calculate, changed, example

MARKET = {"valuation_date": "2026-09-15", "discount": {"rate": 0.025}}
CREDIT = {"recovery": 0.4, "spread_bp": 90}
CDS = {"maturity": "5Y", "coupon_bp": 100, "notional": 1e7}
SWAP = {"side": "pay_fixed", "notional": 1e7, "fixed_rate": 0.025, "maturity": "5Y"}
SWAPS = {
    "counterparty": {"credit": CREDIT},
    "hull_white": {"mean_reversion": 0.03, "volatility": 0.008},
    "simulation": {"paths": 64},
    "trades": [{"swap": SWAP}, {"swaption": {"expiry": "1Y", "swap": SWAP}}],
}
BOOK = {"names": [{"name": "A", "credit": CREDIT}], "trades": [CDS | {"name": "A"}] * 3}
OPTIONS = {"credit": CREDIT, "options": [{"expiry": "1Y", "maturity": "5Y", "notional": 1e7, "volatility": 0.5}]}


def warnings_of(operation, request, words):
    return [warning for warning in calculate(operation, request)["warnings"] if words in warning]


@pytest.mark.parametrize(
    ("operation", "request_", "start", "trade", "end"),
    [
        ("cds/price", {"credit": CREDIT, "trade": CDS}, "trade__start", "trade", "2031-06-20"),
        ("cds/portfolio", BOOK, "trades__2__start", "trades__2", "2031-06-20"),
        ("cds/options", OPTIONS, "options__0__expiry", "options__0", "2031-06-20"),
        ("cva/netting-set", SWAPS, "trades__0__swap__start", "trades__0__swap", "2031-09-15"),
        ("cva/netting-set", SWAPS, "trades__1__swaption__expiry", "trades__1__swaption__swap", "2031-09-15"),
    ],
)
def test_a_tenor_beside_a_start_date_says_when_the_trade_ends(operation, request_, start, trade, end):
    def doubts(**changes):
        return warnings_of(operation, changed(MARKET | request_, **changes), "counts from today")

    (warning,) = doubts(**{start: "2027-09-20"})
    assert warning.startswith(f"/{trade.replace('__', '/')}/maturity: ")
    assert f"ends on {end}" in warning
    assert not doubts(**{start: "2027-09-20", f"{trade}__maturity": end})
    assert not doubts(**{start: "2026-09-17"})
    assert not doubts(**{start: "1Y"})


@pytest.mark.parametrize("operation", ["cdo/tranches", "cdo/baskets"])
def test_a_name_that_is_listed_twice_is_flagged(operation):
    request = changed(example(operation), names__0__name="Acme", names__2__name="Acme")
    (warning,) = warnings_of(operation, request, "same name")
    assert warning.startswith("/names/2/name: Entry 0")


def test_only_a_shift_that_matters_is_flagged():
    flat = MARKET | {"credit": CREDIT, "model": "cir"}
    steep = flat | {"credit": example("cds/calibrate", "paper-cir-reference")["credit"]}
    assert not warnings_of("cds/calibrate", flat, "shift is negative")
    assert warnings_of("cds/calibrate", steep, "shift is negative")
