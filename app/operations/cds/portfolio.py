"""`cds/portfolio`. A curve or a trade that cannot be priced fails alone, and the totals say so."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from app.operations.cds.portfolio_schema import CdsPortfolioRequest, CdsPortfolioResult, CdsScenario
from app.operations.cds.trade import BUMP_REFUSED
from app.operations.credit import Credit, warn_of_decimal
from app.operations.discount import discount_curve
from app.operations.fitting import CreditFitter, FittedCredit
from app.operations.market import Rates, method_name
from app.operations.operation import Operation, Plan, Review
from app.operations.reading import Rejected
from app.operations.schema import BASIS_POINTS, Fault, listed, rows, stream_rows
from app.problems import encodable, pointer
from pricing.cds.book import Book
from pricing.cds.market import Market
from pricing.cds.risk import BASIS_POINT
from pricing.cds.trade import Contracts
from pricing.cds.valuation import Credits
from pricing.errors import InvalidInput, require, within
from pricing.market import curves
from pricing.numerics.arrays import Floats, Integers, floats, integers

# Holds the place of a curve that failed, so that a name's row is its index everywhere. No trade is priced on it.
_STAND_IN = curves.Credit(curves.Curve.flat(0.01), 0.4)


def plan_portfolio(request: CdsPortfolioRequest, review: Review) -> Plan:
    """Value a book of CDS on many names, with totals by name, risk and what-if scenarios.

    A bad curve fails its own trades with a reason. The rest are priced, and the totals say what they leave out.
    """
    rates = request.rates(review)
    portfolio = _Portfolio(request, rates, request.cds_market(rates), review)
    seconds, memory_mb = portfolio.cost()
    return Plan(
        method=method_name(rates),
        merge=lambda _: portfolio.price(),
        seconds=seconds,
        memory_mb=memory_mb,
        costly_field=("trades",),
        cheaper="split the book, or ask for fewer scenarios",
    )


class _Portfolio:
    def __init__(self, request: CdsPortfolioRequest, rates: Rates, market: Market, review: Review) -> None:
        self._request, self._rates, self._market, self._review = request, rates, market, review
        self._labels = [name.name for name in request.names]
        self._rows: dict[str, int] = {}
        for row, label in enumerate(self._labels):
            first = self._rows.setdefault(label, row)
            require(
                first == row, f"entry {first} has the same name; keep one", "names", row, "name", code="duplicate_name"
            )
        for row, scenario in enumerate(request.scenarios):
            with review.at("scenarios", row):
                warn_of_decimal(abs(scenario.spread_shift_bp), review, "spread_shift_bp")
                warn_of_decimal(abs(scenario.rate_shift_bp), review, "rate_shift_bp")
                for place, label in enumerate(scenario.names or ()):
                    require(label in self._rows, "is not among `names`", "names", place, code="unknown_name")
        self._terms, self._trade_faults = self._read_trades()

    def cost(self) -> tuple[float, float]:
        """Estimate seconds and megabytes. Most of both goes on writing the result."""
        request, maturities = self._request, self._terms[:, 1]
        trades, names, scenarios = len(request.trades), len(request.names), len(request.scenarios)
        nodes = floats([len(block.quotes or block.hazard_rates or "1") for block in self._valid_blocks().values()])
        buckets = request.risk * trades * nodes.max(initial=1)
        # Each valuation, and each bootstrap, passes over every period and every node of both curves.
        pieces = max(self._market.frequency, 1) * maturities + np.searchsorted(self._rates.discount.breaks, maturities)
        one_pass = pieces.sum() + nodes.sum() * (40 + pieces.max()) + trades * nodes.max(initial=1)
        seconds = 5e-6 * trades * (1 + request.risk) + 2e-7 * buckets + 2e-5 * nodes.sum() + 3e-6 * names * scenarios
        seconds += 8e-9 * one_pass * (1 + 6 * request.risk + scenarios)
        return seconds, 2.5e-3 * trades + 1e-4 * buckets + 2e-3 * nodes.sum() + 1e-3 * names * scenarios

    def price(self) -> dict[str, Any]:
        fitted, name_faults = self._fit_names()
        owners = integers(self._terms[:, 0])
        for row in np.flatnonzero(np.isin(owners, list(name_faults))).tolist():
            self._trade_faults.setdefault(row, name_faults[owners[row]])
        priced = np.delete(np.arange(owners.size), list(self._trade_faults))
        _, maturities, starts, coupons_bp, notionals = self._terms[priced].T
        book = Book(
            self._market,
            Credits.of([fitted[row].credit if row in fitted else _STAND_IN for row in range(len(self._labels))]),
            Contracts.of(maturities=maturities, coupons=coupons_bp / BASIS_POINTS, names=owners[priced], starts=starts),
            floats(notionals),
        )
        names, totals = self._totals(book)
        risks = self._add_risk(book, fitted, names, totals) if self._request.risk else None
        for row, fault in name_faults.items():
            names[row]["error"] = fault
        if totals["left_out"]:
            self._review.warn("The totals leave out some trades or measures. `totals.left_out` lists them.")
        scenarios = [self._scenario(book, row, scenario) for row, scenario in enumerate(self._request.scenarios)]
        return {"totals": totals, "names": names, "scenarios": scenarios, "trades": self._trades(book, risks)}

    def _read_trades(self) -> tuple[Floats, dict[int, Fault]]:
        """Return a row per trade (name, maturity, start, coupon, signed notional), and the faults by row."""
        trades, timeline = self._request.trades, self._rates.timeline
        # A book has few distinct schedules, so each is worked out once.
        keys = list(map(attrgetter("maturity", "start"), trades))
        schedules: dict[Any, tuple[float, float]] = {}
        refusals: dict[Any, InvalidInput] = {}
        for key, trade in dict(zip(keys, trades, strict=True)).items():
            try:
                schedules[key] = trade.times(timeline)
            except InvalidInput as refusal:
                refusals[key] = refusal
        terms = np.empty((len(trades), 5))
        terms[:, 0] = [self._rows.get(trade.name, -1) for trade in trades]
        terms[:, 1:3] = [schedules.get(key, (0.0, 0.0)) for key in keys]
        terms[:, 3] = [trade.coupon_bp for trade in trades]
        terms[:, 4] = [trade.signed_notional for trade in trades]
        unknown = InvalidInput("is not among `names`", "name", code="unknown_name")
        faulty = np.flatnonzero((terms[:, 0] < 0) | (terms[:, 1] == 0)).tolist()
        for row in np.flatnonzero((terms[:, 3] > 0) & (terms[:, 3] < 1)).tolist():
            warn_of_decimal(trades[row].coupon_bp, self._review, "trades", row, "coupon_bp")
        return terms, {row: _fault(refusals.get(keys[row], unknown), "trades", row) for row in faulty}

    def _valid_blocks(self) -> dict[int, Credit]:
        return {row: name.credit for row, name in enumerate(self._request.names) if isinstance(name.credit, Credit)}

    def _fit_names(self) -> tuple[dict[int, FittedCredit], dict[int, Fault]]:
        blocks, fitter = self._valid_blocks(), CreditFitter(self._rates.timeline, self._market, self._review)
        outcomes = dict(zip(blocks, fitter.fit_each([(("names", row), b) for row, b in blocks.items()]), strict=True))
        faults = {row: _fault(error) for row, error in outcomes.items() if isinstance(error, InvalidInput)}
        for row, name in enumerate(self._request.names):
            block: object = name.credit
            if isinstance(block, Rejected):
                faults[row] = _fault(block.refusal(Credit), "names", row, "credit")
        return {row: fit for row, fit in outcomes.items() if isinstance(fit, FittedCredit)}, faults

    def _trades(self, book: Book, risks: Iterator[dict[str, Any]] | None) -> Iterator[dict[str, Any]]:
        given, faults = self._request.trades, self._trade_faults
        priced = [trade for row, trade in enumerate(given) if row not in faults] if faults else given
        figures = {
            "pv": book.pv,
            "principal": book.principal,
            "accrued": book.accrued,
            "upfront": book.values.upfront,
            "par_spread_bp": book.values.par_spread * BASIS_POINTS,
        }
        labels = {label: map(attrgetter(label), priced) for label in ("id", "name")}
        values = stream_rows(**labels, **figures, **({} if risks is None else {"risk": risks}))
        done = 0
        for row in sorted(faults):
            yield from islice(values, row - done)
            yield {"id": given[row].id, "name": given[row].name, **dict.fromkeys(figures), "error": faults[row]}
            done = row + 1
        yield from values

    def _totals(self, book: Book) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """Return the sums by name, and over the book."""
        given = self._request.trades
        omitted = Counter((given[row].name, fault.detail) for row, fault in self._trade_faults.items())
        failures = Counter(given[row].name for row in self._trade_faults)
        sums = {
            "trades_priced": np.bincount(book.contracts.names, minlength=len(self._labels)),
            "net_notional": self._by_name(book, book.notionals),
            "pv": self._by_name(book, book.pv),
            "principal": self._by_name(book, book.principal),
        }
        names = rows(name=self._labels, trades_left_out=[failures[label] for label in self._labels], **sums)
        totals: dict[str, Any] = {figure: column.sum().item() for figure, column in sums.items()}
        totals["trades_left_out"] = len(self._trade_faults)
        totals["left_out"] = [
            {"name": name, "trades": count, "figures": "all", "reason": reason}
            for (name, reason), count in omitted.items()
        ]
        return names, totals

    def _add_risk(
        self, book: Book, fitted: dict[int, FittedCredit], names: list[dict[str, Any]], totals: dict[str, Any]
    ) -> Iterator[dict[str, Any]]:
        """Add risk to the names and the totals, and return each priced trade's."""
        measures = book.risk(
            discount_up=discount_curve(self._request.discount, self._rates.timeline, shift=BASIS_POINT)
        )
        buckets, offsets = book.bucketed_cs01()
        hazards, by_name = (
            book.credits.hazards,
            {name: self._by_name(book, column) for name, column in measures.items()},
        )
        nodes = np.arange(buckets.size) + np.repeat(
            hazards.offsets[book.contracts.names] - offsets[:-1], np.diff(offsets)
        )
        node_sums, name_risks = np.bincount(nodes, buckets, minlength=hazards.times.size), rows(**by_name)
        for row, fit in fitted.items():
            own = slice(hazards.offsets[row], hazards.offsets[row + 1])
            by_maturity = rows(maturity=fit.maturities, years=hazards.times[own], cs01=node_sums[own])
            names[row]["risk"] = name_risks[row] | {"cs01_by_maturity": by_maturity}

        totals["risk"] = {measure: np.nansum(column) for measure, column in by_name.items()}
        totals["left_out"] += [
            {
                "name": self._labels[row],
                "trades": names[row]["trades_priced"],
                "figures": measure,
                "reason": BUMP_REFUSED,
            }
            for measure, column in by_name.items()
            for row in np.flatnonzero(np.isnan(column))
        ]
        return stream_rows(**measures, cs01_by_node=_runs(buckets, offsets))

    def _scenario(self, book: Book, row: int, scenario: CdsScenario) -> dict[str, Any]:
        moves = np.ones(len(self._labels), dtype=bool)
        if scenario.names is not None:
            moves = np.isin(np.arange(moves.size), [self._rows[label] for label in scenario.names])
        spreads = book.spread_risk.spreads
        shifted = spreads * scenario.spread_factor + scenario.spread_shift_bp / BASIS_POINTS
        with within("scenarios", row, "rate_shift_bp"):
            discount = self._shifted_discount(scenario.rate_shift_bp) if scenario.rate_shift_bp else None
        moved = book.moved(
            spreads=np.where(moves[book.credits.hazards.owners], shifted, spreads),
            recovery_shift=moves * scenario.recovery_shift,
            discount=discount,
        )
        traded = np.unique(book.contracts.names)
        changes = self._by_name(book, moved.pv - book.pv)[traded]
        names = rows(name=[self._labels[name] for name in traded], pv_change=changes)
        left_out = [name["name"] for name in names if name["pv_change"] is None]
        if left_out:
            self._review.warn(
                "Some curves cannot be built in this scenario. Its `left_out` lists them.", "scenarios", row
            )
        return {"id": scenario.id, "pv_change": np.nansum(changes), "names": names, "left_out": left_out}

    def _shifted_discount(self, shift_bp: float) -> curves.Curve:
        try:
            return discount_curve(self._request.discount, self._rates.timeline, shift=shift_bp / BASIS_POINTS)
        except InvalidInput as error:
            raise InvalidInput(f"after this shift, at {pointer(error.path)}, {error.detail}") from None

    def _by_name(self, book: Book, column: Floats) -> Floats:
        return floats(np.bincount(book.contracts.names, column, minlength=len(self._labels)))


def _runs(values: Floats, offsets: Integers) -> Iterator[list[float | None]]:
    for first in range(0, offsets.size - 1, 2048):
        edges = offsets[first : first + 2049]
        plain = listed(values[edges[0] : edges[-1]])
        yield from (plain[start:end] for start, end in pairwise((edges - edges[0]).tolist()))


def _fault(error: InvalidInput, *prefix: str | int) -> Fault:
    return Fault(code=error.code, pointer=pointer((*prefix, *error.path)), detail=encodable(error.detail))


PORTFOLIO = Operation(
    name="cds/portfolio",
    summary="Price a book of CDS",
    request=CdsPortfolioRequest,
    result=CdsPortfolioResult,
    plan=plan_portfolio,
)
