"""The exposure and the adjustments of a portfolio: from its terms to the plan of its calculation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, NamedTuple

from annotated_types import Interval, Len

from pricing.capital.ba_cva import CapitalHedges, HedgeBook
from pricing.cds.conventions import quoting_market
from pricing.cds.fitting import CreditFitter
from pricing.errors import require
from pricing.exposure.capital import underlyings
from pricing.exposure.measures.adjustments import Funding
from pricing.exposure.measures.counterparty import IntensityLink
from pricing.exposure.measures.terms import PfeLevel
from pricing.exposure.names import check_names, named_market
from pricing.exposure.netting.simulated import Fixings
from pricing.exposure.netting_set import RevaluationRate, TrainingPaths, lattice_states
from pricing.exposure.portfolio.dates import PortfolioDates
from pricing.exposure.portfolio.results import PortfolioCva, PortfolioSummary
from pricing.exposure.portfolio.simulation import PortfolioSimulation
from pricing.exposure.portfolio.sizes import CounterpartySize, PortfolioLayout, SetSize
from pricing.exposure.portfolio.terms import Counterparty, SharedTerms
from pricing.exposure.products.product import Product, TradeMarket
from pricing.exposure.revaluations import MAX_DATES, Revaluations
from pricing.exposure.risk.market import MarketRisk
from pricing.exposure.scenarios.economy import Driver
from pricing.exposure.scenarios.inputs import market_inputs
from pricing.exposure.scenarios.market import CalibrationSize, ExposureMarket
from pricing.exposure.scenarios.stress import Scenarios, stressed_markets
from pricing.library import calculator
from pricing.market.credit import CreditInput
from pricing.market.tenors import Maturity
from pricing.plans import Plan
from pricing.review import Review
from pricing.simulation.batches import PathCount, Seed

MAX_COUNTERPARTIES, MAX_PORTFOLIO_TRADES = 20_000, 500_000
MAX_EXPORTED_PATHS, _MAX_EXPORTED_VALUES = 100_000, 5_000_000


class PortfolioSize(NamedTuple):
    """A step for `Review.expect`: so many netting sets and trades are about to be counted."""

    netting_sets: int
    trades: int


@calculator
def portfolio_exposure(
    review: Review,
    *,
    market: ExposureMarket,
    counterparties: Annotated[Sequence[Counterparty], Len(1, MAX_COUNTERPARTIES)],
    own: CreditInput | None = None,
    funding: Funding | None = None,
    capital_hedges: CapitalHedges = (),
    pfe_level: PfeLevel = 0.95,
    allocation: bool = False,
    netting_benefit: bool = False,
    risk: bool = False,
    scenarios: Scenarios = (),
    path_values: Annotated[int, Interval(ge=0, le=MAX_EXPORTED_PATHS)] = 0,
    horizon: Maturity | None = None,
    revaluations_per_year: RevaluationRate | None = None,
    revaluation_dates: Annotated[Sequence[Maturity], Len(0, MAX_DATES)] = (),
    paths: PathCount | None = None,
    seed: Seed = 0,
    training_paths: TrainingPaths = 16384,
    fixings: Fixings | None = None,
) -> Plan[PortfolioCva, PortfolioSimulation]:
    """Return the figures of `netting_set_exposure` for each netting set, for each counterparty, and in total.

    All are on one set of paths, of which the first `path_values` are returned. A set that cannot be priced has an
    `error`, and the totals list it as `left_out`.

    >>> from pricing.exposure import HullWhiteTerms, NettingSetTerms, Swap
    >>> from pricing.market import Credit, Curve
    >>> model = HullWhiteTerms(mean_reversion=0.03, volatility=0.01)
    >>> market = ExposureMarket(discount=Curve.flat(0.03), hull_white=model)
    >>> sets = [NettingSetTerms(name=side, trades=[Swap(side=side, notional=100, fixed_rate=0.03, tenor=5)])
    ...         for side in ("pay_fixed", "receive_fixed")]
    >>> bank = Counterparty(name="Bank", credit=Credit(Curve.flat(0.02), 0.4), netting_sets=sets)
    >>> found = portfolio_exposure(market=market, counterparties=[bank], paths=4096)
    >>> payer, receiver = found.counterparties[0].netting_sets
    >>> [round(own.cva.value, 2) for own in (payer.figures, receiver.figures, found.totals)]
    [0.05, 0.08, 0.14]
    """
    review.expect(_checked_size(counterparties), "counterparties")
    rates = market.resolve(review)
    review.expect(CalibrationSize(market.swaption_count))
    linked = any(isinstance(own.wrong_way, IntensityLink) for own in counterparties)
    market = named_market(
        market, rates.timeline, _trades(counterparties), _trades(counterparties, "new_trades"), linked=linked
    )
    with review.at("market"):
        economy, fits = market.economy(rates, review, next(filter(None, (own.driver for own in counterparties)), None))
        check_names(economy, review)
    options: dict[str, Any] = {"own": own, "funding": funding, "pfe_level": pfe_level, "risk": risk}
    options |= {"allocation": allocation, "netting_benefit": netting_benefit}
    parties = ["counterparty", *["own"] * bool(own), *(each.name for each in counterparties)]
    options["scenarios"] = stressed_markets(scenarios, market, rates, economy, parties, review)
    # A fault in what all share is the request's, and no one counterparty's.
    if own:
        CreditFitter(rates, quoting_market(rates), review, key="own").fit(own)
    hedges = HedgeBook(capital_hedges, {own.name: own.capital for own in counterparties if own.capital}, rates.timeline)

    revaluations = Revaluations(rates.timeline, horizon, revaluations_per_year, revaluation_dates, None)
    counting = TradeMarket(economy, rates.timeline, Review(), lattice_states(training_paths))
    sets = [[SetSize.of(each, counting, revaluations) for each in own.netting_sets] for own in counterparties]
    inputs = len(market_inputs(market))
    sizes = [
        CounterpartySize.of(*own, revaluations, economy, options, inputs)
        for own in zip(counterparties, sets, strict=True)
    ]
    layout = PortfolioLayout(counterparties, sizes, paths, seed, pfe_level)
    last = max(each.last for own in sets for each in own)

    @cache
    def market_risk(driver: Driver | None) -> MarketRisk:
        return MarketRisk(market, rates, replace(economy, driver=driver or economy.driver), last, buckets=True)

    shared = SharedTerms(
        rates=rates,
        economy=economy,
        dates=PortfolioDates.of(revaluations, last),
        options=options,
        lattice_states=counting.lattice_states,
        fixings=fixings,
        exported=path_values,
        spread_unit=review.spread_unit,
        underlyings=underlyings(market, _trades([own for own in counterparties if own.capital]), review),
        market_risk=market_risk if risk else None,
    )
    simulation = PortfolioSimulation(counterparties, shared, layout)
    require(
        path_values <= layout.paths, f"must be at most the {layout.paths:,} paths that are simulated", "path_values"
    )
    values = path_values * simulation.profile_rows
    detail = f"would give about {values:,} values, and the limit is {_MAX_EXPORTED_VALUES:,}; export fewer paths"
    require(values <= _MAX_EXPORTED_VALUES, detail, "path_values", code="limit_exceeded")
    stage, summary = simulation.stage(), PortfolioSummary(simulation, fits, hedges, review)
    return Plan(subject=simulation, stages=[stage], result=lambda: summary.result(stage.total))


def _trades(counterparties: Sequence[Counterparty], field: str = "trades") -> list[Product]:
    return [trade for own in counterparties for each in own.netting_sets for trade in getattr(each, field)]


def _checked_size(counterparties: Sequence[Counterparty]) -> PortfolioSize:
    _refuse_repeated([own.name for own in counterparties], "counterparties")
    for row, own in enumerate(counterparties):
        _refuse_repeated([each.name for each in own.netting_sets], "counterparties", row, "netting_sets")
    sets = [each for own in counterparties for each in own.netting_sets]
    require(sets, "none has a netting set", "counterparties", code="missing_field")
    trades = sum(len(each.trades) + len(each.new_trades) for each in sets)
    detail = f"a request holds at most {MAX_PORTFOLIO_TRADES:,} trades; split the portfolio by counterparty"
    require(trades <= MAX_PORTFOLIO_TRADES, detail, "counterparties", code="limit_exceeded")
    return PortfolioSize(len(sets), trades)


def _refuse_repeated(names: list[str], *path: str | int) -> None:
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        first = rows.setdefault(name, row)
        require(first == row, f"entry {first} has this name too", *path, row, "name", code="duplicate_name")
