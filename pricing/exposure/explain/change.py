"""The change in a portfolio's adjustments between two days: from the two portfolios to the plan of its explanation."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from pricing.errors import InvalidInput, require
from pricing.exposure.explain.days import PortfolioDay, content, rolled
from pricing.exposure.explain.inputs import input_changes, with_agreements
from pricing.exposure.explain.results import CvaExplanation, ExplanationSummary, Steps, TradeCounts
from pricing.exposure.explain.runs import PortfolioRuns, Run, planned
from pricing.exposure.explain.trades import MatchedTrades, with_trades_of
from pricing.exposure.portfolio.price import PortfolioSize
from pricing.library import calculator
from pricing.plans import Plan
from pricing.review import Review
from pricing.simulation.batches import PathCount, Seed

MOST_QUOTES = 50


@calculator
def explain_cva_change(
    review: Review,
    *,
    before: PortfolioDay,
    after: PortfolioDay,
    by_quote: bool | None = None,
    paths: PathCount | None = None,
    seed: Seed = 0,
) -> Plan[CvaExplanation, PortfolioRuns]:
    """Split the change in a portfolio's adjustments into time, each market input, trades, and what is left.

    Each cause is a full revaluation on the same random numbers. With `by_quote`, each quote of a curve is an input of
    its own, as it is by default if at most 50 have moved. `new_trades` and `capital` are left out.

    >>> from pricing.exposure import Counterparty, ExposureMarket, HullWhiteTerms, NettingSetTerms, Swap
    >>> from pricing.market import Credit, Curve
    >>> sets = [NettingSetTerms(name="Rates", trades=[Swap(side="pay_fixed", notional=1e4, fixed_rate=0.03, tenor=5)])]
    >>> bank = Counterparty(name="Bank", credit=Credit(Curve.flat(0.02), 0.4), netting_sets=sets)
    >>> model = HullWhiteTerms(mean_reversion=0.03, volatility=0.01)
    >>> before, after = (PortfolioDay(market=ExposureMarket(discount=Curve.flat(rate), hull_white=model),
    ...                               counterparties=[bank]) for rate in (0.03, 0.035))
    >>> found = explain_cva_change(before=before, after=after, paths=2048).cva
    >>> round(found.change.value), round(found.rates.value), round(found.unexplained.value, 9)
    (4, 4, 0.0)
    """
    first, second = days = _bare(before), _bare(after)
    runs: list[Run] = []

    def run(day: PortfolioDay, place: str, step: str = "") -> int:
        with review.at(place), _in_step(step, review):
            runs.append(Run(planned(day, paths, seed, review)))
            if not runs[-1].plan:
                review.warn("This day has no trades, so its adjustments are zero.")
        return len(runs) - 1

    opening, closing = run(first, "before"), run(second, "after")
    timelines = [own.plan.subject.shared.rates.timeline for own in runs if own.plan]
    require(timelines, "none has trades, on either day", "after", "counterparties", code="missing_field")
    elapsed = _elapsed(first, second)
    # Matching reads every trade, and each step counts them again.
    size = sum(len(each.trades) for day in days for own in day.counterparties for each in own.netting_sets)
    review.expect(PortfolioSize(sum(len(day.counterparties) for day in days), 5 * size), "after", "counterparties")
    trades = MatchedTrades(first, second)
    counts = TradeCounts(
        trades.count(0, "held"), trades.count(1, "alone"), trades.count(0, "alone"), trades.count(0, "amended")
    )
    if elapsed and trades.undated:
        detail = "have no date, so they keep their lengths and do not age. Give dates for a start and a maturity"
        review.warn(f"{trades.undated:,} of the trades that are held {detail}.", "after")

    kept, later = trades.only(first, 0, ["held"]), trades.only(second, 1, ["held"])
    unended = (
        run(trades.only(first, 0, ["held", "amended"]), "before", "without the trades that ended")
        if counts.ended
        else opening
    )
    held = run(kept, "before", "without the trades that changed") if counts.amended else unended
    ages = elapsed and counts.held
    base = with_trades_of(rolled(kept, second, timelines), later) if ages else kept
    aged = run(base, "before", "on the second day's date") if ages else held
    amended = (
        run(trades.only(second, 1, ["held", "amended"]), "after", "without the new trades") if counts.new else closing
    )
    moved = run(later, "after", "without the trades that changed") if counts.amended else amended

    agreed, changes = aged, input_changes(base, second, timelines[1]) if runs[aged].plan else []
    if runs[aged].plan and _agreements(other := with_agreements(base, second)) != _agreements(base):
        try:
            agreed = run(other, "after", "with the agreements changed alone")
        except InvalidInput as error:
            review.warn(f"The new agreements are unexplained: {error.detail}.", "after")
    if by_quote or (by_quote is None and sum(len(own.quotes) for own in changes) <= MOST_QUOTES):
        changes = [quote for own in changes for quote in own.quotes or [own]]
    inputs = [(own.label, len(runs) + number) for number, own in enumerate(changes)]
    runs += [Run(runs[aged].plan, partial(own.apply, base)) for own in changes]

    work, steps = PortfolioRuns(runs, seed), Steps(opening, unended, held, aged, agreed, moved, amended, closing)
    summary = ExplanationSummary(steps, inputs, {"before": before, "after": after}, len(work.batches), review)
    stage = work.stage()

    def result() -> CvaExplanation:
        return CvaExplanation(days=elapsed, trades=counts, paths=work.paths, **summary.fields(stage.total))

    return Plan(subject=work, stages=[stage], result=result)


def _bare(day: PortfolioDay) -> PortfolioDay:
    """Leave out what moves no adjustment: capital, new trades, and a netting set with no trades."""
    parties = [
        replace(
            own, capital=None, netting_sets=[replace(each, new_trades=()) for each in own.netting_sets if each.trades]
        )
        for own in day.counterparties
    ]
    return replace(day, counterparties=parties)


def _elapsed(first: PortfolioDay, second: PortfolioDay) -> int:
    before, after = first.market, second.market
    detail = f"must be {before.currency}, as on the first day"
    require(after.currency == before.currency, detail, "after", "market", "currency")
    place = "after", "market", "valuation_date"
    require(
        (before.valuation_date is None) == (after.valuation_date is None), "give it on both days, or on neither", *place
    )
    days = (after.valuation_date - before.valuation_date).days if before.valuation_date and after.valuation_date else 0
    require(days >= 0, f"cannot be before the first day's, {before.valuation_date}", *place)
    return days


def _agreements(day: PortfolioDay) -> object:
    return content([(own.wrong_way, [each.collateral for each in own.netting_sets]) for own in day.counterparties])


@contextmanager
def _in_step(step: str, review: Review) -> Iterator[None]:
    """A step between the days repeats their warnings, and its refusal must say that it is of no day as it was given."""
    if not step:
        yield
        return
    try:
        with review.muted():
            yield
    except InvalidInput as error:
        raise InvalidInput(f"{step}, {error.detail}", *error.path, code=error.code) from None
