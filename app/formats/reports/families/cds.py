"""Reports of the cds family."""

import math
from collections.abc import Iterator

from app.formats.reports.charts import Axis, Bars, Chart, Plot, Series
from app.formats.reports.findings import Findings, Rows
from app.formats.reports.layout import (
    YEARS,
    ReportLayout,
    bars,
    comparison,
    intensity_titles,
    maturities,
    over_time,
    ranking,
    within,
)
from app.formats.reports.subject import Subject, amount, furthest, gross, how_many, joined, listed, protection
from app.formats.reports.wording import PLAIN, counted, label

_CAUSES = ("carry", "roll_down", "spreads", "recoveries", "rates", "fx", "defaults", "new_trades", "unexplained")
_SOURCES = {
    "quotes": "CDS quotes",
    "spread_bp": "a flat spread",
    "hazard_rate": "a flat hazard rate",
    "hazard_rates": "hazard rates",
    "default_probabilities": "default probabilities",
    "bonds": "bond prices",
    "proxy": "the spreads of peers",
    "rating": "a rating",
}
# A book's tables keep the one sensitivity to recovery that a desk quotes.
_RECOVERY_DETAILS = [
    f"{table}.risk.recovery01_{kind}"
    for table in ("trades", "names", "indices", "currencies")
    for kind in ("slope", "fixed_hazard")
]
_LOCAL_DETAILS = ("trades.local_principal", "trades.local_accrued", "currencies.local_principal")
_CASH = ("pv_before", "pv_after", "coupons", "default_payments", "trade_payments")
_CAUSE_TITLES = {"rates": "Interest rates", "fx": "Exchange rates"}


def _curve_subject(found: Findings) -> Subject:
    source = next(
        (words for field, words in _SOURCES.items() if found.given("credit", field) is not None), "its inputs"
    )
    return Subject(
        f"Credit curve from {source}", found["nodes"].last.get("years"), counted(found["nodes"].count, "node")
    )


def _price_subject(found: Findings) -> Subject:
    trade = found.given("trade")
    coupon = f" at {trade['coupon_bp']:,g} bp" if trade.get("coupon_bp") is not None else ""
    title = f"CDS, {protection(found.given('trade', 'side'))}{coupon}"
    return Subject(title, found.figure("end") or trade.get("maturity"), f"Notional {amount(found, trade['notional'])}")


def _convert_subject(found: Findings) -> Subject:
    quotes, size = found["quotes"], f"Notional {amount(found, found.given('notional'))}"
    return Subject(f"{counted(quotes.count, 'CDS quote')} as spread, upfront and price", quotes.last.get("years"), size)


def _portfolio_subject(found: Findings) -> Subject:
    trades, indices = how_many(found, "trade", "trades"), listed(found, "indices").total
    names = how_many(found, "name", "names") + f" and {counted(indices, 'index')}" * bool(indices)
    net = found.figure("totals.net_notional")
    return Subject(
        f"Book of CDS on {names}",
        found["trades"].last.get("end") or furthest(found, "trades"),
        joined(trades, f"net protection {'sold' if net < 0 else 'bought'} {amount(found, abs(net))}"),
        f"Totals are summed over the {counted(found.figure('totals.trades_priced'), 'trade')} priced.",
    )


def _explain_subject(found: Findings) -> Subject:
    trades = counted(found.figure("totals.trades_explained"), "trade")
    size = joined(trades, f"PV {amount(found, found.figure('totals.pv_after'))} on the second day")
    sums = f"Totals are summed over the {trades} explained."
    return Subject("Profit of a book of CDS, by cause", f"{found.figure('days')}D", size, sums)


def _bond_subject(found: Findings) -> Subject:
    size = f"Face value {amount(found, found.given('bond', 'notional'))}"
    return Subject("Zero-coupon bond that may default", found.given("bond", "maturity"), size)


def _calibrate_subject(found: Findings) -> Subject:
    options = found["options"].count
    model = "Jump-CIR" if found.figure("intensity.jump_rate") else "CIR"
    size = joined(counted(found["nodes"].count, "node"), counted(options, "option") * bool(options))
    title = f"{model} default intensity fitted to a credit curve" + " and its options" * bool(options)
    return Subject(title, found["nodes"].last.get("years"), size)


def _options_subject(found: Findings) -> Subject:
    options = how_many(found, "option", "options")
    return Subject(
        f"{options} on a single-name CDS",
        found["options"].last.get("end") or furthest(found, "options"),
        joined(options, gross(found, "options")),
    )


def _cumulative_subject(found: Findings) -> Subject:
    size = counted(found["points"].count, "point")
    return Subject("Distribution of a cumulative default intensity", found.given("horizon"), size)


def _curves(found: Findings) -> Iterator[Chart]:
    nodes = found["nodes"]
    yield over_time("Hazard rate", nodes, "hazard_rate", style="steps")
    survival = [_survival_between(nodes), nodes.series("years", "survival", "Nodes", "points")]
    yield Plot("Survival", YEARS, nodes.axis("survival", "Survival probability", from_zero=False), survival)
    yield over_time("Par spreads", nodes, "par_spread_bp")


def _survival_between(nodes: Rows) -> Series:
    """The hazard rate is flat between nodes, so survival falls exponentially there."""
    years, survivals = [0.0], [1.0]
    for end, rate in zip(nodes["years"], nodes["hazard_rate"], strict=True):
        start, survival = years[-1], survivals[-1]
        spans = [(end - start) * step / 16 for step in range(1, 17)]
        years += [start + span for span in spans]
        survivals += [survival * math.exp(-rate * span) for span in spans]
    return Series("Curve", years, survivals, style="curve")


def _price(found: Findings) -> Iterator[Chart]:
    buckets, flows = found["risk.cs01_by_maturity"], found["cash_flows"]
    yield bars("CS01 by maturity", buckets, maturities(buckets), "cs01")
    survival = [flows.series("years", "survival")]
    yield Plot(
        "Survival to each premium", YEARS, flows.axis("survival", "Survival probability", from_zero=False), survival
    )


def _convert(found: Findings) -> Iterator[Chart]:
    quotes = found["quotes"]
    spreads = [quotes.series("years", name) for name in ("par_spread_bp", "quoted_spread_bp")]
    coupons = quotes.series("years", "coupon_bp", style="dashed")
    if quotes.count > 1:
        yield Plot("Spreads", YEARS, quotes.axis("par_spread_bp", "Spread"), [*spreads, coupons])
        yield over_time("Upfront", quotes, "upfront")
    else:
        names = {"Par spread": "par_spread_bp", "Quoted spread": "quoted_spread_bp", "Coupon": "coupon_bp"}
        forms = Series("", list(names), [quotes[name][0] for name in names.values()])
        yield Bars("Spreads", quotes.axis("par_spread_bp", "Spread"), [forms])


def _portfolio(found: Findings) -> Iterator[Chart]:
    names, scenarios = found["names"], found["scenarios"]
    yield ranking("PV by name", names, "name", "pv")
    yield ranking("CS01 by name", names, "name", "risk.cs01")
    if names.has("with_indices.jump_to_default"):
        yield ranking("Jump to default by name, indices included", names, "name", "with_indices.jump_to_default")
    else:
        yield ranking("Jump to default by name", names, "name", "risk.jump_to_default")
    yield ranking("PV by index", found["indices"], "name", "pv")
    yield ranking("PV by currency", found["currencies"], "currency", "pv")
    yield ranking("Change in PV by scenario", scenarios, "id", "pv_change")
    if names.count - names.failed == 1:
        yield ranking("PV by trade", found["trades"], "id", "pv")


def _explain(found: Findings) -> Iterator[Chart]:
    causes = {f"totals.{cause}": _CAUSE_TITLES.get(cause) or label(cause) for cause in _CAUSES}
    yield comparison("Profit by cause", found, "Profit", causes)
    yield ranking("Profit by name", found["names"], "name", "profit")
    yield ranking("Profit by trade", found["trades"], "id", "profit")
    yield ranking("Unexplained by name", found["names"], "name", "unexplained")


def _bond(found: Findings) -> Iterator[Chart]:
    figures = {"risk_free_pv": "Without default", "pv": "With default", "cva": "CVA"}
    yield comparison("The cost of default", found, "Value today", figures)


def _calibrate(found: Findings) -> Iterator[Chart]:
    nodes, options = found["nodes"], found["options"]
    curves = [
        nodes.series("years", "model_survival", "Model, with its shift", "curve"),
        nodes.series("years", "market_survival", "Market", "points"),
        nodes.series("years", "unshifted_survival", "Process alone", "dashed"),
    ]
    yield Plot("Survival", YEARS, nodes.axis("market_survival", "Survival probability", from_zero=False), curves)
    yield over_time("Deterministic shift", found["shift"], "rate", "Shift", "steps")
    yield over_time("Par spread of the process alone, less the market's", nodes, "residual_bp")
    yield bars("Options", options, options.names("id"), "market_volatility", "model_volatility", axis="Volatility")


def _options(found: Findings) -> Iterator[Chart]:
    options = found["options"]
    strikes = zip(options.names("id"), options["strike_bp"], strict=True)
    names = [f"{number} at {strike:,.4g} bp" for number, strike in strikes]
    yield bars("Option values", options, names, "payer", "receiver", axis="Value today")
    smile = [options.series("strike_bp", "implied_volatility", style="points")]
    yield Plot(
        "Implied volatility", options.axis("strike_bp", from_zero=False), options.axis("implied_volatility"), smile
    )


def _cumulative(found: Findings) -> Iterator[Chart]:
    points, along = found["points"], Axis("Cumulative intensity", PLAIN, from_zero=False)
    axis = points.axis("probability", "Probability of this or less")
    yield Plot("Distribution", along, axis, [points.series("value", "probability")])
    yield Plot("Density", along, points.axis("density"), [points.series("value", "density")])


LAYOUTS = {
    "cds/curves": ReportLayout(
        subject=_curve_subject,
        charts=_curves,
        hidden=("credit",),
        titles={"nodes": "The curve", "proxy.nodes": "The proxy's spreads", "proxy.factors": "The proxy's factors"},
    ),
    "cds/price": ReportLayout(
        subject=_price_subject,
        main="summary",
        headline=("pv", "par_spread_bp", "upfront", "cash_settlement", "risk.cs01"),
        charts=_price,
        titles={"risk.cs01_by_maturity": "CS01 by maturity", "cash_flows": "Premiums, if the name survives"},
    ),
    "cds/convert": ReportLayout(subject=_convert_subject, charts=_convert),
    "cds/portfolio": ReportLayout(
        main="trades",
        subject=_portfolio_subject,
        headline=("totals.pv", "totals.risk.cs01", "totals.risk.ir01"),
        charts=_portfolio,
        hidden=(
            "trades.risk.cs01_by_node",
            "totals.net_notional",
            "totals.trades_priced",
            *_RECOVERY_DETAILS,
            *_LOCAL_DETAILS,
        ),
        ranked={
            "names": ("pv", "risk.cs01", "risk.jump_to_default", "with_indices.jump_to_default"),
            "scenarios": ("pv_change",),
            **dict.fromkeys(("trades", "indices", "currencies"), ("pv",)),
        },
        titles={
            "names.risk.cs01_by_maturity": "CS01 by name and maturity",
            "scenarios.names": "Scenarios by name",
            "indices.risk.cs01_by_maturity": "CS01 by index and maturity",
            "totals": "Summed over the trades",
            "totals.risk": "Risk, summed over the names",
            **{f"{table}.trades_priced": "Trades" for table in ("names", "indices", "currencies")},
            "totals.risk.jump_to_default": "If every name defaults at once",
            "currencies.risk.jump_to_default": "If every name defaults at once",
            "indices.risk.jump_to_default": "If every member defaults at once",
            "totals.worst_default": "The worst single default",
            "totals.left_out": "Left out of the totals",
        },
    ),
    "cds/explain": ReportLayout(
        main="trades",
        subject=_explain_subject,
        hidden=("days", "totals.trades_explained", *(f"names.{name}" for name in _CASH)),
        leading=("names",),
        headline=tuple(f"totals.{name}" for name in ("profit", "carry", "spreads", "defaults", "unexplained")),
        charts=_explain,
        ranked={"names": ("profit", "unexplained"), "trades": ("profit",)},
        titles={
            "totals": "Summed over the trades",
            "names": "Profit by name",
            "trades": "Profit by trade",
            **within(("totals", "names", "trades"), _CAUSE_TITLES),
        },
    ),
    "cds/zero-coupon-bond": ReportLayout(
        subject=_bond_subject, headline=("pv", "risk_free_pv", "cva", "yield_spread_bp", "survival"), charts=_bond
    ),
    "cds/calibrate": ReportLayout(
        main="nodes",
        headline=(
            *(f"intensity.{name}" for name in ("kappa", "theta", "sigma", "initial", "jump_rate", "jump_mean")),
            "feller_ratio",
        ),
        subject=_calibrate_subject,
        charts=_calibrate,
        titles={
            "nodes": "Fit to the curve",
            "nodes.unshifted_survival": "Survival of the process alone",
            "shift": "Deterministic shift",
            "shift.value": "Integrated",
            **intensity_titles("intensity"),
        },
    ),
    "cds/options": ReportLayout(subject=_options_subject, charts=_options),
    "cds/cumulative-intensity": ReportLayout(
        subject=_cumulative_subject,
        headline=("mean",),
        charts=_cumulative,
        titles={"points.value": "Cumulative intensity", "points.probability": "Probability of this or less"},
    ),
}
