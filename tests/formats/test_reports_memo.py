"""The rules that make a page fit for a memo, held over every operation."""

import io
import json
import re
from html import unescape

import pytest

from app.formats.reports import page as pages
from app.formats.reports import render
from app.formats.reports.families import LAYOUTS
from app.formats.reports.families.cva_explain import INPUT_KINDS
from app.formats.reports.given import Cut
from app.formats.reports.prose import Prose
from app.formats.shapes import shape_of
from app.operations.catalogue import OPERATIONS
from tests.data import ROOT, changed, example
from tests.formats.report_cases import INVERTED, book, full_request, page_of, report, result_of, words

# Backticks, tags, pointers, fields' own names, and Python's and JSON's words for nothing.
TECHNICAL = re.compile(
    r"`|table=|format=|\(currency|(?<![\w)])/[a-z]+|[a-z]+_[a-z]+|\b(?:None(?! given)|[Nn]ull|nan|inf)\b"
    r"|\b(?:rate|fx|equity|credit):\w"
)
EXAMPLES = [
    (f"{path.parent.parent.name}/{path.parent.name}", path.stem) for path in sorted(ROOT.glob("examples/*/*/*.json"))
]
RANKED = [(name, table) for name, layout in LAYOUTS.items() for table in layout.ranked]
OPENINGS = {
    "cds/price": "CDS, protection bought at 100 bp Valuation date None given; times are years from today "
    "Horizon 5 years Size Notional 10,000,000",
    "cds/portfolio": "Book of CDS on 2 names Valuation date 2025-05-14 Horizon To 2032-06-20 (7.1 years) "
    "Size 3 trades, net protection sold 15,000,000",
    "cds/explain": "Valuation date 2025-05-14 to 2025-05-15 Horizon 1 day Size 4 trades",
    "cva/netting-set": "9 netted trades with collateral and wrong-way risk Valuation date 2026-01-05 Horizon 8 years",
    "cva/sa-ccr": "Horizon 11 years Size 6 trades, gross notional 32,000,000",
    "collateral-loss/provisions": "Horizon 8 years Size 4 loans, balance 4,400,000",
    "structural/portfolio": "Horizon 1 year Size 9 firms, notional 9",
}


@pytest.fixture
def without_charts(monkeypatch):
    """Drawing takes most of a page's time."""
    monkeypatch.setattr(pages, "draw", lambda chart, prefix: None)


def written(operation, request, result):
    body = io.BytesIO(json.dumps(request).encode())
    return b"".join(render("html", OPERATIONS[operation], body, [json.dumps(result).encode()])).decode()


def table_of(page, name):
    return page.partition(f' id="{name}">')[2].partition("</section>")[0]


def check_rules(operation, page):
    [title] = re.findall(r"<h1>(.*)</h1>", page)
    assert unescape(title) != OPERATIONS[operation].summary
    assert re.search(r"Valuation date \S.* Horizon (To )?\d.* Size \D*\d", words(page.partition("</header>")[0]))
    hints = " ".join(re.findall(r' title="([^"]*)"', page))
    assert not TECHNICAL.findall(f"{words(page)} {hints}")
    for table in re.findall(r"<table>.*?</table>", page, re.DOTALL):
        assert "<td" in table
        assert table.count('scope="col"') > 1
    results = page.partition("<h2>Inputs")[0]
    assert results.count('<section class="listing') <= 12
    assert not re.search(r"<h3>Totals|The first \d+ of", results)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_each_operations_page_keeps_the_rules(operation):
    check_rules(operation, page_of(operation))
    assert OPENINGS.get(operation, "") in words(page_of(operation))
    warnings = json.loads(result_of(operation, full_request(operation)))["warnings"]
    assert page_of(operation).count("<li>") == len(warnings)


# Fields that a result stored in format 1 lacks.
_LOANS = ("assumptions", "horizon")
LATER_FIELDS = {
    "cds/price": ("start", "end"),
    "cds/portfolio": ("start", "end", "worst_default"),
    "cds/options": ("start", "end"),
    "cva/cds": ("trades",),
    "cva/netting-set": ("start", "end", "new_trades", "hedges", "vegas", "rate_deltas_by_maturity", "incremental_pfe"),
    "collateral-loss/loans": _LOANS,
    "collateral-loss/portfolio": (*_LOANS, "borrowers", "concentration", "irb", "scenarios", "sectors", "tranches"),
}


@pytest.mark.parametrize("operation", LATER_FIELDS)
def test_a_result_stored_by_an_earlier_release_keeps_the_rules(operation, without_charts):
    def earlier(fields):
        return {name: value for name, value in fields.items() if name not in LATER_FIELDS[operation]}

    request = full_request(operation)
    check_rules(operation, written(operation, request, json.loads(result_of(operation, request), object_hook=earlier)))


@pytest.mark.thorough
@pytest.mark.parametrize(("operation", "name"), EXAMPLES)
def test_each_examples_page_keeps_the_rules(operation, name):
    request = example(operation, name)
    if operation in ("cva/cds", "cva/netting-set") and "normal_value" not in request:
        request = changed(request, simulation__paths=1024)
    page = report("html", operation, request).decode()
    for setting in request.get("compare", ()):  # The user's own labels may look like fields.
        page = page.replace(f">{setting['id']}<", ">label<")
    check_rules(operation, page)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_every_definition_is_in_plain_words(operation):
    def descriptions(shape):
        if not shape.is_fault:
            yield shape.description
            for inner in (shape.item or shape).fields.values():
                yield from descriptions(inner)

    shapes = shape_of(OPERATIONS[operation].request), shape_of(OPERATIONS[operation].result)
    prose = Prose(*shapes, {})
    assert [text for text in map(prose, set(descriptions(shapes[1]))) if TECHNICAL.search(text)] == []


@pytest.mark.parametrize("operation", [name for name, own in OPERATIONS.items() if "totals" in own.result.model_fields])
def test_a_total_says_what_it_sums(operation):
    totals, layout = shape_of(OPERATIONS[operation].result).at("totals"), LAYOUTS[operation]
    if any(name.startswith("totals.") for name in layout.headline) and operation != "cdo/tranches":
        assert " summed over " in words(page_of(operation).partition("Method:")[0])
    if "jump_to_default" in totals.at("risk").fields:
        assert layout.titles["totals.risk.jump_to_default"].endswith("defaults at once")


@pytest.mark.parametrize(("operation", "table"), RANKED)
def test_the_largest_row_leads_its_table_though_it_comes_last(operation, table, without_charts):
    request = full_request(operation)
    result = json.loads(result_of(operation, request))
    *parents, last = table.split(".")
    holder = result
    for step in parents:
        inner = holder[step] = holder.get(step) or {}
        holder = inner[0] if isinstance(inner, list) else inner
    # A field whose name ends in a number is that place of a list.
    column = LAYOUTS[operation].ranked[table][0]
    path = column.removesuffix(".1").replace(".", "__")
    like = (holder.get(last) or [{}])[0]
    sizes = [*range(1, 70), -987_654_321]
    holder[last] = [changed(like, **{path: [size] if column.endswith(".1") else size}) for size in sizes]
    listing = table_of(written(operation, request, result), table)
    assert "The 25 largest of " in listing
    rows = re.findall(r"<tr><td.*", listing)
    assert [place % 25 for place, row in enumerate(rows) if re.search("−987,654,321|−98,765,432,100", row)] == [0]


def test_a_long_curve_is_thinned_to_its_end(without_charts):
    request = changed(example("cva/exposure-cube"), own=...)
    request["profile"] = [{"maturity": step / 10, "ee": 1000 + step} for step in range(1, 101)]
    listing = table_of(report("html", "cva/exposure-cube", request).decode(), "profile")
    assert "One in every 4 of 100 rows, and the last." in listing
    assert re.findall(r"<tr><td>([\d.]+)<", listing) == [*(f"{n / 10}" for n in range(1, 100, 4)), "10.0"]


def inputs_of(operation, **request):
    """The words of a page's inputs, beside any result."""
    result = json.loads(result_of(operation, full_request(operation)))
    return words(written(operation, full_request(operation) | request, result).partition("<h2>Inputs")[2])


def test_a_long_list_of_inputs_shows_its_largest_or_its_widest_or_even_steps(without_charts):
    credits = [{"recovery": 0.4, "quotes": [{"maturity": 5, "spread_bp": 10 + n * 7 % 60}]} for n in range(60)]
    names = [{"name": f"N{n}", "notional": 1, "credit": credit} for n, credit in enumerate(credits)]
    assert re.search(
        r"widest quoted spreads, of 60 rows\..*? 18 N17 1 40 5Y: 69 bp 35 N34", inputs_of("cdo/tranches", names=names)
    )
    banks = [{"name": f"B{n}", "netting_sets": [{"trades": [{"swap": {"notional": n}}] * 2}]} for n in range(60)]
    assert re.search(r"The 10 largest of 60 rows\.[^B]* 60 B59 ", inputs_of("cva/portfolio", counterparties=banks))
    text = inputs_of("cds/curves", discount={"zero_rates": [{"maturity": n, "rate": 0.01} for n in range(1, 71)]})
    assert "One in every 4 of 70 rows, and the last." in text
    assert re.findall(r"(\d+)Y 1\b", text) == [*map(str, range(1, 70, 4)), "70"]


@pytest.mark.parametrize("batch", [1, 7, 64, 500])
def test_even_steps_do_not_depend_on_how_a_list_arrives(batch):
    cut = Cut()
    for start in range(0, 333, batch):
        cut.add(list(range(start, min(start + batch, 333))))
    assert list(cut.spaced.items()) == [(n, n) for n in (*range(0, 333, 32), 332)]


@pytest.mark.parametrize("days", [1, 30])
def test_the_fixing_of_an_exchange_rate_is_no_percentage(days, without_charts):
    fixings = [
        {"index": "fx:USD", "date": "2026-01-02", "rate": 0.91},
        {"index": "EUR", "date": "2026-01-02", "rate": 0.02},
    ]
    fixings = fixings[::-1] * days
    pages = (
        inputs_of("cva/netting-set", past_fixings=fixings),
        inputs_of("cva/explain", after={"past_fixings": fixings}),
    )
    for text in pages:
        assert "EUR 2026-01-02 2 – " in text
        assert "USD exchange rate 2026-01-02 – 0.91" in text
        assert ("Over all rows: rate 2%; price 0.91." in text) == (days > 1)


def test_a_pair_of_firms_counts_rows_as_the_page_does():
    assert "Pairs First Second #1 #2" in words(page_of("structural/portfolio"))


def test_market_factors_are_named_in_words(without_charts):
    move = {"kind": "correlation", "name": "credit,fx:USD", "change": 0.5}
    pair = {"between": ["credit:Carmaker", "credit"], "correlation": 0.1}
    text = inputs_of("cva/netting-set", correlations=[pair], scenarios=[{"id": "crisis", "moves": [move]}])
    assert "Carmaker credit; counterparty credit 0.1" in text
    assert "correlation, counterparty credit and USD exchange rate, change 0.5" in text


def test_each_risk_of_a_netting_set_stands_beside_its_bilateral_twin():
    result = json.loads(result_of("cva/netting-set", full_request("cva/netting-set")))
    own, both = (result[block]["fx_deltas"][0]["delta"]["value"] for block in ("risk", "bilateral_risk"))
    found = re.search(r"FX delta USD \+1% (\S+) ± \S+ (\S+) ±", words(page_of("cva/netting-set")))
    assert list(map(float, found.groups())) == pytest.approx([own, both], abs=0.5)
    assert "Vega EUR rates 1Y × 9Y +1 bp" in words(page_of("cva/netting-set"))


def test_an_explanation_of_cva_has_every_cause_that_the_result_has():
    causes = shape_of(OPERATIONS["cva/explain"].result).at("cva").fields
    assert {f"counterparties.cva.{name}" for name in causes if name != "change"} <= set(LAYOUTS["cva/explain"].titles)
    assert set(shape_of(OPERATIONS["cva/explain"].result).at("inputs", "kind").choices) == set(INPUT_KINDS)


def test_dates_may_come_with_the_spaces_that_a_request_allows(without_charts):
    request = changed(example("cds/zero-coupon-bond"), valuation_date=" 2025-05-14", bond__maturity="2030-05-14 ")
    assert "Horizon To 2030-05-14 (5 years)" in words(report("html", "cds/zero-coupon-bond", request).decode())


def test_a_row_that_failed_is_named_in_words_wherever_it_is(without_charts):
    request = example("cva/portfolio") | {"simulation": {"paths": 256}}
    text = words(report("html", "cva/portfolio", changed(request, counterparties__1__credit=INVERTED)).decode())
    assert "Counterparty 2 (Dealer), credit, quote 2, spread: the 3Y quote" in text
    assert "Netting sets left out 1" in text
    assert not TECHNICAL.findall(text)
    bonds = example("cds/bonds")
    bonds["bonds"] = [bonds["bonds"][0] | {"id": f"B{n}"} for n in range(60)]
    bonds["bonds"][-1]["maturity"] = "2020-01-01"
    assert "Bonds: errors Bond Error B59 Bond 60" in words(report("html", "cds/bonds", bonds).decode())


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("/names/1/credit/spread_bp: Too low.", "Name 2 (B), credit, spread: Too low."),
        ("`pv` less `cs01`. Null without `valuation_date`.", "PV less CS01. Blank without valuation date."),
        ("Give hazard_rate, at /trades/70/notional.", "Give hazard rate, at trade 71, notional."),
        ("There is no name 'spread_bp /names/1', nor my_own.", "There is no name 'spread_bp /names/1', nor my_own."),
        ("EUR/USD and 2 theta / sigma in /tmp/x", "EUR/USD and 2 theta / sigma in /tmp/x"),
        ("The column `Spread (bp)` is empty.", "The column “Spread (bp)” is empty."),
    ],
)
def test_the_services_sentences_are_reworded_and_the_users_words_are_not(text, plain):
    operation = OPERATIONS["cds/portfolio"]
    assert Prose(shape_of(operation.request), shape_of(operation.result), book("AB"))(text) == plain


def test_a_list_is_summed_over_all_its_batches_whatever_its_rows_hold():
    cut = Cut()
    cut.add([{"balance": 5, "maturity": "7Y"}, {"balance": "much", "maturity": "soon"}, 3] * 30)
    cut.add([{"swap": {"notional": -40, "maturity": "2031-01-01"}}, {"notional": 2, "count": 10, "maturity": 6.5}])
    assert (cut.total, cut.members, cut.sized, cut.gross) == (92, 101, 41, 210)
    assert (cut.largest[0][:2], cut.longest, cut.last_date) == ((40, 90), 7, "2031-01-01")
