"""What a netting set or a cube costs, from the counts of its plan. The rates are fitted to `benchmarks.costs`."""

import math
from typing import Any

from app.operations.chunking import require_short
from app.operations.exposure.result import tables
from app.operations.operation import CostedPlan, StepCost, step_cost
from pricing.exposure.analytic import AnalyticSwaps
from pricing.exposure.cube import CubeSize
from pricing.exposure.measures.results import NettingSetCva
from pricing.exposure.measures.terms import ExposureTerms
from pricing.exposure.products.booking import BookingSize
from pricing.exposure.scenarios.market import CalibrationSize
from pricing.exposure.scenarios.names import IntensityFits
from pricing.exposure.simulation import NettingSetSimulation
from pricing.exposure.valuers.portfolio import total_size
from pricing.market.projection import BootstrapSize
from pricing.plans import Plan

# Of a term on a path, of a term of an analytic method, of making a valuer, and of an entry in its tables.
TERM_SECONDS, _ANALYTIC_SECONDS, _TABLE_SECONDS, _ENTRY_SECONDS = 4e-9, 1e-6, 6e-4, 1e-7
_NUMBER_MB, _FLOW_MB = 8e-6, 1.2e-4
# Of a figure: in the result, and in each tally or batch's row behind it.
_FIGURE_MB, _TALLY_MB = 4e-4, 2.4e-5
_DATE_MB = 0.025  # Every batch's figures on one date of a cube, and its row of the result.
_BUMP_MB = 1e-4  # Of the parties with one bumped curve, on one date.
_Plan = Plan[NettingSetCva, Any]


@step_cost.register
def _calibration_cost(step: CalibrationSize) -> StepCost:
    return StepCost(1e-3 * step.quotes, 0.0, "calibrate to fewer swaptions")


@step_cost.register
def _bootstrap_cost(step: BootstrapSize) -> StepCost:
    return StepCost(3e-4 * step.instruments, 0.06 * step.instruments, "build the curves from fewer instruments")


@step_cost.register
def _intensities_cost(step: IntensityFits) -> StepCost:
    return StepCost(0.06 * step.calibrated + 4e-3 * step.checked, 0.0, "give the names their `intensity`")


@step_cost.register
def _booking_cost(step: BookingSize) -> StepCost:
    seconds = step.periods * (1.2e-6 if step.dated else 6e-7) + 2e-4 * step.rights
    return StepCost(seconds, 2.6e-4 * step.periods, "split the netting set, or use fewer coupons")


def costed_netting_set(plan: _Plan) -> CostedPlan[NettingSetCva]:
    if isinstance(plan.subject, NettingSetSimulation):
        return _simulated(plan, plan.subject)
    if isinstance(plan.subject, AnalyticSwaps):
        return _analytic(plan, plan.subject)
    return _of_profile(plan, plan.subject, "normal value")


def costed_cube(plan: Plan[NettingSetCva, CubeSize | ExposureTerms], field: str) -> CostedPlan[NettingSetCva]:
    """`field` is where the request has its values."""
    if isinstance(size := plan.subject, ExposureTerms):
        return _of_profile(plan, size, "the caller's profile")
    terms, cells, held = size.terms, size.paths * size.dates, size.tables + 2
    measuring = TERM_SECONDS * cells * terms.measuring_terms
    main = 1e-9 * cells * (6 + 15 * held) + 5e-5 * (held + size.dates)
    main += measuring * (1 + size.has_new_trades + bool(terms.agreement))
    require_short(main, "the exposure", "send fewer paths or dates", field)
    seconds = main + measuring * (terms.refits + size.passes - 1)
    memory_mb = _NUMBER_MB * cells * (held + 8) + 3e-3 * held + _DATE_MB * size.dates * (1 + terms.refits / 40)
    return CostedPlan(
        plan=plan,
        method="the caller's paths",
        fields=tables,
        seconds=seconds,
        stage_seconds={"passes": seconds},
        memory_mb=memory_mb + _bumps_mb(terms),
        costly_field=(field,),
        cheaper="send fewer paths or dates, or leave out `risk`",
    )


def _of_profile(plan: _Plan, terms: ExposureTerms, method: str) -> CostedPlan[NettingSetCva]:
    seconds = terms.grid.size * (1.5e-5 + 1.5e-7 * len(terms.bumped_parties))
    return CostedPlan(plan=plan, method=method, fields=tables, seconds=seconds, memory_mb=_bumps_mb(terms))


def _bumps_mb(terms: ExposureTerms) -> float:
    return _BUMP_MB * terms.grid.size * len(terms.bumped_parties)


def _analytic(plan: _Plan, swaps: AnalyticSwaps) -> CostedPlan[NettingSetCva]:
    require_short(2 * _ANALYTIC_SECONDS * swaps.date_terms, "one date", "use `monte_carlo`", "method")
    seconds = _ANALYTIC_SECONDS * swaps.terms.grid.size * (swaps.date_terms + swaps.alone_terms)
    return CostedPlan(
        plan=plan,
        method=swaps.method.replace("_", " "),
        fields=tables,
        seconds=seconds,
        stage_seconds={"dates": seconds},
        memory_mb=1.5e-3 * swaps.netting_set.all_trades.flows.trades.size + _held_mb(swaps, rows=4),
        costly_field=("method",),
        cheaper="use `monte_carlo`, or fewer revaluations",
    )


def _simulated(plan: _Plan, simulation: NettingSetSimulation) -> CostedPlan[NettingSetCva]:
    netting_set, economy, terms = simulation.netting_set, simulation.economy, simulation.terms
    layout = simulation.layout
    valuers, pools, sides = layout.sizes.linear + layout.sizes.rights, layout.pools, len(netting_set.valuations)
    copies = sides * (2 if (risk := simulation.risk) else 1)
    builds = [_TABLE_SECONDS * size.tables + _ENTRY_SECONDS * size.entries for size in valuers]
    builds += [TERM_SECONDS * own for own in layout.names.builds]
    # This estimate is itself about twice the time.
    longest = max(TERM_SECONDS * max([*layout.pass_terms, *layout.pilot_terms]), max(builds, default=0.0))
    cheaper = "use fewer revaluations or `training_paths`, or a lower `pfe_level`"
    require_short(longest / 2, "the smallest pool of paths", cheaper, "trades")
    pilot, paths = TERM_SECONDS * sum(layout.pilot_terms), TERM_SECONDS * len(pools) * sum(layout.pass_terms)

    batches = math.ceil(len(layout.batches) / len(pools))
    passing, dates = max((size.passing for size in valuers), default=0.0), netting_set.dates.size
    steps = 6 * dates * (economy.factors + len(economy.rates)) ** 2 * (1 + batches * bool(risk))
    # A right's adjoint holds about as much again as the paths do.
    a_path = layout.path_cells * (1 + bool(risk or terms.scenarios) + bool(risk and layout.sizes.rights))
    a_batch = 36 * terms.grid.row_nodes.size + 0.1 * terms.allocation * passing
    numbers = total_size(valuers, copies).kept + 2 * passing + steps + layout.names.kept
    numbers += a_path * max(batches * layout.batches[0].paths, sum(layout.pilot)) + a_batch * batches
    # Each pass that allocates has a figure for every trade.
    rows = batches * (1 + (len(layout.passes) > 1) * (1 + terms.allocation * len(layout.sizes.linear) / 4))
    return CostedPlan(
        plan=plan,
        method=f"Hull-White, scrambled Sobol, {'simulated' if netting_set.simulates_fixings else 'bridged'} fixings",
        fields=tables,
        running=lambda total: {f"/{name}": own for name, own in total.so_far("cva", "dva", "bilateral_cva").items()},
        seconds=copies * sum(builds) + 5e-4 * len(layout.sizes.rights) + pilot + paths,
        stage_seconds={"pilot": pilot, "paths": paths},
        most_chunks=math.inf,
        memory_mb=_NUMBER_MB * numbers + _held_mb(simulation, rows=rows + min(len(pools), 32)),
        costly_field=("simulation", "paths"),
        cheaper="use fewer paths, revaluations or options, or leave out `netting_benefit` and `risk`",
        seed=pools.seed,
    )


def _held_mb(subject: NettingSetSimulation | AnalyticSwaps, *, rows: float) -> float:
    """Return the memory of the flows, of the result, and of so many tallies or batches' rows of its figures."""
    trades, terms, grid = subject.netting_set.all_trades, subject.terms, subject.terms.grid
    figures = 11 * grid.reported.size + 2 * grid.size + grid.jumpy_steps.size + 1500 * bool(grid.jumps.size)
    figures += len(trades.numbers) * (terms.allocation + terms.allocations + 3 * terms.netting_benefit)
    figures += len(terms.scenarios) * (grid.size + grid.jumpy_steps.size + 10)
    figures += subject.risk.market.width * len(terms.fits) if subject.risk else 0
    figures += len(terms.new_horizons) * (grid.size + grid.jumpy_steps.size + 50)
    flows = trades.flows.trades.size + trades.premiums.trades.size
    return _FLOW_MB * flows + figures * (_FIGURE_MB + _TALLY_MB * rows) + _bumps_mb(terms)
