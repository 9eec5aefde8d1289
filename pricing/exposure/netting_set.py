"""The exposure, CVA and DVA of a netting set: from its terms to the plan of its calculation."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Literal

from annotated_types import Interval, Len

from pricing.capital.ba_cva import CapitalHedges, CapitalTerms
from pricing.errors import require
from pricing.exposure.analytic import AnalyticSwaps, NormalValue
from pricing.exposure.capital import with_capital
from pricing.exposure.layout import PoolLayout, default_paths
from pricing.exposure.measures.adjustments import Funding
from pricing.exposure.measures.counterparty import IntensityLink
from pricing.exposure.measures.estimates import FigureTally
from pricing.exposure.measures.increments import warn_of_many
from pricing.exposure.measures.results import ExposureSummary, NettingSetCva
from pricing.exposure.measures.terms import ExposureTerms, PfeLevel, refuse_unused
from pricing.exposure.measures.wrong_way import StochasticHazard, WrongWayModel
from pricing.exposure.names import check_names, named_market, with_links
from pricing.exposure.netting.simulated import Fixings, NettingSet
from pricing.exposure.products.booking import book_trades
from pricing.exposure.products.product import Product, TradeMarket
from pricing.exposure.rare_paths import check_horizon, check_paths
from pricing.exposure.revaluations import MAX_DATES, Revaluations
from pricing.exposure.risk.backward import has_adjoints
from pricing.exposure.risk.market import MarketRisk
from pricing.exposure.risk.netting_set import NettingSetRisk, credit_refits
from pricing.exposure.risk.results import market_fields
from pricing.exposure.scenarios.economy import Driver
from pricing.exposure.scenarios.market import CalibrationSize, ExposureMarket
from pricing.exposure.scenarios.stress import Scenarios, stressed_markets
from pricing.exposure.simulation import NettingSetSimulation
from pricing.exposure.stress import with_stressed_credits
from pricing.library import calculator
from pricing.market.agreement import CollateralAgreement
from pricing.market.credit import CreditInput
from pricing.market.tenors import Maturity
from pricing.plans import Plan
from pricing.review import Review
from pricing.simulation.batches import PathCount, Seed

MAX_TRADES = 100_000
ExposureMethod = Literal["monte_carlo", "swaption_strip", "normal_value"]
RevaluationRate = Annotated[int, Interval(ge=1, le=365)]
TrainingPaths = Annotated[int, Interval(ge=1024, le=2**20)]
_Products = Annotated[Sequence[Product], Len(0, MAX_TRADES)]
_MODELS = ("hull_white", "foreign", "equities", "correlations", "names", "name_correlation")


def lattice_states(training_paths: int) -> int:
    return 4 * round(training_paths**0.5) + 1


@calculator
def netting_set_exposure(
    review: Review,
    *,
    market: ExposureMarket,
    counterparty: CreditInput,
    own: CreditInput | None = None,
    funding: Funding | None = None,
    trades: _Products = (),
    normal_value: NormalValue | None = None,
    new_trades: _Products = (),
    collateral: CollateralAgreement | None = None,
    wrong_way: WrongWayModel | IntensityLink | None = None,
    capital: CapitalTerms | None = None,
    capital_hedges: CapitalHedges = (),
    pfe_level: PfeLevel = 0.95,
    allocation: bool = False,
    netting_benefit: bool = False,
    risk: bool = False,
    scenarios: Scenarios = (),
    method: ExposureMethod | None = None,
    horizon: Maturity | None = None,
    revaluations_per_year: RevaluationRate | None = None,
    revaluation_dates: Annotated[Sequence[Maturity], Len(0, MAX_DATES)] = (),
    paths: PathCount | None = None,
    seed: Seed = 0,
    training_paths: TrainingPaths = 16384,
    fixings: Fixings | None = None,
) -> Plan[NettingSetCva, NettingSetSimulation | AnalyticSwaps | ExposureTerms]:
    """Return the exposure profiles, CVA and DVA of netted `trades`, or of a `normal_value`, in the base currency.

    By default every figure is integrated over default time, up to the last payment. With `revaluations_per_year` or
    `revaluation_dates`, a default meets the exposure at the end of its interval, as in ORE. `new_trades` enter only the
    `incremental` figures, and each one's own `increments`; `trades` may then be empty.
    `allocation`, `netting_benefit`, `risk` and `scenarios` add figures, and move none. The methods without
    paths take plain swaps and cash flows in the base currency. `training_paths` sizes the lattice of a right to cancel.

    >>> from pricing.exposure import HullWhiteTerms, Swap, Swaption
    >>> from pricing.market import Credit, Curve
    >>> model = HullWhiteTerms(mean_reversion=0.03, volatility=0.01)
    >>> swaption = Swaption(expiry=2, swap=Swap(side="pay_fixed", notional=100, fixed_rate=0.03, tenor=5))
    >>> found = netting_set_exposure(market=ExposureMarket(discount=Curve.flat(0.03), hull_white=model), paths=4096,
    ...                              counterparty=Credit(Curve.flat(0.02), 0.4), trades=[swaption])
    >>> round(found.pv.value, 2), round(found.cva.value, 2)
    (2.36, 0.12)
    """
    require(not (trades and normal_value), "give exactly one of trades and normal_value", "trades")
    require(trades or new_trades or normal_value, "give at least one, or `new_trades` or `normal_value`", "trades")
    rates = market.resolve(review)
    timeline = rates.timeline
    revaluations = Revaluations(timeline, horizon, revaluations_per_year, revaluation_dates, collateral)
    simulated_only = {
        "collateral": collateral,
        "wrong_way": wrong_way,
        "allocation": allocation,
        "scenarios": scenarios,
    }
    options: dict[str, Any] = {"counterparty": counterparty, "own": own, "risk": risk, "pfe_level": pfe_level}
    options |= {"agreement": collateral, "wrong_way": wrong_way, "funding": funding}
    options |= {"allocation": allocation, "netting_benefit": netting_benefit}

    if normal_value:
        require(method in (None, "normal_value"), "must be `normal_value`, since there are no trades", "method")
        reason = "needs `trades`, in place of `normal_value`"
        refuse_unused(reason, **simulated_only, new_trades=new_trades, netting_benefit=netting_benefit)
        refuse_unused(reason, capital=capital, capital_hedges=capital_hedges)
        with review.at("market"):
            refuse_unused(reason, **{name: getattr(market, name) for name in _MODELS})
        terms = ExposureTerms.resolve(rates, review, revaluations.times()[0], **options)
        terms = terms.integrated() if revaluations.integrates else terms
        summary = ExposureSummary(terms, timeline, review)
        return Plan(
            subject=terms, result=lambda: summary.result(FigureTally.of([normal_value.figures(rates.discount, terms)]))
        )

    review.expect(CalibrationSize(market.swaption_count * (2 if risk else 1)))
    driver = Driver(wrong_way.mean_reversion, wrong_way.volatility) if isinstance(wrong_way, StochasticHazard) else None
    market = named_market(market, timeline, trades, new_trades, linked=isinstance(wrong_way, IntensityLink))
    with review.at("market"):
        economy, fits = market.economy(rates, review, driver)
        check_names(economy, review)
    trading = TradeMarket(economy, timeline, review, lattice_states(training_paths))
    book, count = book_trades(trading, trades=trades, new_trades=new_trades), len(trades)
    times, (end, *new_ends) = revaluations.times(book.maturities, count)
    check_horizon(economy, book, times[-1], review)
    warn_of_many(len(new_trades), review)
    options["scenarios"] = stressed_markets(
        scenarios, market, rates, economy, ["counterparty", *["own"] * bool(own)], review
    )
    terms = ExposureTerms.resolve(rates, review, times, end, new_horizons=new_ends, **options)
    terms.check_wrong_way(economy)
    if revaluations.integrates:
        terms = terms.integrated(book.payment_sizes(economy))
    else:
        revaluations.warn_of_long_steps(times, book, review)
    terms = with_links(terms, economy, [(book, count)], review)
    netted = NettingSet(book, terms.grid, collateral, len(new_trades), fixings, apart=len(new_ends) > 1)
    simulates, deltas = method in (None, "monte_carlo"), None
    if risk:
        inputs, refits = MarketRisk(market, rates, economy, end, buckets=simulates), credit_refits(rates, terms.fits)
        deltas = NettingSetRisk(inputs, terms, refits, by_adjoints=simulates and has_adjoints(netted, terms))
    market_risk = partial(market_fields, deltas.market, terms.fits["counterparty"], review) if deltas else None
    annuities = netted.annuities(terms.parties.counterparty.hazard)
    profiles = book.profiles[:count], book.profiles[count:]
    summary = ExposureSummary(terms, timeline, review, *profiles, annuities, market_risk, fits)
    finished = with_capital(capital, capital_hedges, trades, collateral, market, trading)

    if method in ("swaption_strip", "normal_value"):
        refuse_unused(f"needs the method `monte_carlo`, not `{method}`", **simulated_only)
        swaps = AnalyticSwaps(method, netted, economy, terms, deltas)
        stage = swaps.stage()
        plan = Plan(subject=swaps, stages=[stage], result=lambda: summary.result(FigureTally.of([stage.total])))
        return finished(plan, lambda: netted.valuers(economy)[0])

    paths = paths or default_paths(terms)
    netted.check_agreement(economy)
    check_paths(economy, book, times[-1], paths)
    netted.check_stops()
    terms = with_stressed_credits(terms, [book], paths, review)
    layout = PoolLayout(netted, economy, terms, deltas, paths, seed)
    terms.warn_of_few_paths(paths / len(layout.pools), review)
    simulation = NettingSetSimulation(netted, economy, terms, deltas, layout)
    stages = simulation.stages()
    simulated = Plan(subject=simulation, stages=stages, result=lambda: summary.result(stages[-1].total, paths))
    return finished(simulated, lambda: simulation.valuer)
