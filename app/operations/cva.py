"""`cva/cds`."""

from functools import reduce
from operator import add
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from app.operations.credit import NOTIONAL, SPREAD, Credit, warn_of_decimal
from app.operations.fitting import CreditFitter
from app.operations.intensity import Intensity, warn_of_shift, warn_of_weak_fit
from app.operations.market import MarketRequest
from app.operations.maturity import Maturity, maturity_field
from app.operations.operation import Operation, Plan, Review, split
from app.operations.schema import (
    BASIS_POINTS,
    BP,
    DECIMAL,
    MONEY,
    NUMBER,
    YEARS,
    Estimate,
    Input,
    Output,
    Result,
    WholeNumber,
    quantity,
)
from pricing.cds.trade import Cds, Side
from pricing.cds.valuation import par_spreads
from pricing.cva import setting as model
from pricing.cva.simulation import Simulation as Engine
from pricing.errors import require
from pricing.intensity.calibration import calibrate
from pricing.intensity.process import JumpCir
from pricing.numerics.arrays import floats
from pricing.numerics.sampling import MIN_PATHS, Tally

MAX_YEARS = 50


class CvaTrade(Input):
    maturity: Maturity = maturity_field(f"When protection ends, at most {MAX_YEARS} years away.")
    coupon_bp: float | None = quantity("The running premium; par if left out.", BP, default=None, **SPREAD)
    notional: float = quantity("The amount protected.", MONEY, **NOTIONAL)
    side: Side = Field(default="buy", description="Whether we buy protection from the counterparty, or sell it.")


class Party(Input):
    credit: Credit = Field(description="The name's credit curve.")
    intensity: Intensity | None = Field(default=None, description="Its dynamics; CIR++ is calibrated if left out.")


class TriggerCopula(Input):
    """Joins the two names' default triggers, so that one default is bad news for the other name."""

    family: Literal["gaussian"] = Field(default="gaussian", description="The copula.")
    correlation: float = quantity(
        "Positive is wrong-way for a buyer.", DECIMAL, ge=-model.MAX_COPULA_CORRELATION, le=model.MAX_COPULA_CORRELATION
    )


class WrongWay(Input):
    brownian_correlation: float | None = quantity(
        "Correlation of the two intensities' Brownian motions.", DECIMAL, default=None, ge=-1, le=1
    )
    intensity_correlation: float | None = quantity(
        "Instead, the correlation of their whole moves, jumps included. The Brownian one is matched to it.",
        DECIMAL,
        default=None,
        ge=-1,
        le=1,
    )
    common_jumps: bool = Field(default=True, description="Whether the two intensities jump together.")
    copula: TriggerCopula | None = Field(default=None, description="Independent triggers if left out.")

    @model_validator(mode="after")
    def _one_correlation(self) -> Self:
        if self.brownian_correlation is not None and self.intensity_correlation is not None:
            raise ValueError("give brownian_correlation or intensity_correlation, not both")
        return self


class Simulation(Input):
    paths: Annotated[int, WholeNumber] = quantity("Paths to simulate.", "paths", default=32768, ge=MIN_PATHS, le=10**9)
    seed: Annotated[int, WholeNumber] = quantity(
        "The same seed gives the same numbers.", NUMBER, default=0, ge=0, le=2**63 - 1
    )
    steps_per_year: Annotated[int, WholeNumber] = quantity(
        "Time steps of the paths, rounded up to a multiple of 12. The trade is revalued monthly.",
        "steps a year",
        default=12,
        ge=1,
        le=372,
    )


class CvaRequest(MarketRequest):
    trade: CvaTrade = Field(description="The CDS, written on the reference name.")
    counterparty: Party = Field(description="Whom we trade with.")
    reference: Party = Field(description="Whom the CDS protects against.")
    wrong_way: WrongWay | None = Field(default=None, description="The names are independent if this is left out.")
    premium_frequency: Annotated[int | None, WholeNumber] = quantity(
        "How often premium is paid; a divisor of 12. The default is 12, or 4 with dates.",
        "payments a year",
        default=None,
        ge=1,
        le=12,
    )
    legs: model.LegFormula = Field(
        default="standard", description="`paper` values the trade without discounting, as its equation 2.2 does."
    )
    closeout: model.Closeout = Field(
        default="trapezoid", description="Value a month's default at both ends of the month, or at its `end`."
    )
    conditional: model.Conditional = Field(
        default="exact", description="The reference's survival after the default; `paper` is its equation 2.11."
    )
    simulation: Simulation = Field(default=Simulation(), description="The size and the seed of the simulation.")


class ProfileMonth(Output):
    years: float = quantity("The end of the month.", YEARS)
    default_probability: float = quantity("That the counterparty defaults in this month.", DECIMAL)
    expected_exposure_at_default: Estimate | None = quantity(
        "Given that default, discounted to today; null if the default cannot happen.", MONEY
    )
    cva: Estimate = quantity("This month's part of the CVA.", MONEY)


class CvaResult(Result):
    cva: Estimate = quantity("Expected loss from the counterparty's default; positive for a cost.", MONEY)
    cva_independent: Estimate = quantity("The same with the two names independent.", MONEY)
    wrong_way_ratio: Estimate | None = quantity("`cva` over `cva_independent`; null if that is 0.", NUMBER)
    coupon_bp: float = quantity("The running premium that was used.", BP)
    brownian_correlation: float = quantity("The Brownian correlation that was used.", DECIMAL)
    counterparty_intensity: Intensity = Field(description="The counterparty's process, given or calibrated.")
    reference_intensity: Intensity = Field(description="The reference's process, given or calibrated.")
    profile: list[ProfileMonth] = Field(description="Month by month. The parts add up to `cva`.")


def plan_cva(request: CvaRequest, review: Review) -> Plan:
    """Simulate the unilateral CVA of a CDS, with both names' intensities following CIR++ or JCIR++.

    The names can be linked by correlated Brownian motions, by common jumps and by a copula on their default
    triggers, as in Adachi, Sueshige and Yoshiba. The examples hold their five settings.
    """
    setting, size = build_setting(request, review), request.simulation
    engine = Engine(setting, paths=size.paths, seed=size.seed, steps_per_year=size.steps_per_year)
    chunks = split(engine.batches, engine.seconds)

    def run_chunk(index: int) -> list[Any]:
        tally = engine.tally(chunks[index])
        return [tally.count, tally.mean.tolist(), tally.squares.tolist()]

    def merge(parts: list[Any]) -> dict[str, Any]:
        result = engine.result(reduce(add, (Tally(n, floats(mean), floats(squares)) for n, mean, squares in parts)))
        if result.cva.standard_error > 0.05 * abs(result.cva.value):
            review.warn("The standard error is above 5% of the CVA. Add paths.", "simulation", "paths")
        return {
            "cva": result.cva,
            "cva_independent": result.independent,
            "wrong_way_ratio": result.wrong_way_ratio,
            "coupon_bp": setting.trade.coupon * BASIS_POINTS,
            "brownian_correlation": setting.wrong_way.brownian_correlation,
            "counterparty_intensity": vars(setting.counterparty.intensity),
            "reference_intensity": vars(setting.reference.intensity),
            "profile": [
                vars(month) | {"years": month.time, "expected_exposure_at_default": month.exposure_at_default}
                for month in result.profile
            ],
        }

    return Plan(
        method=f"scrambled Sobol in {engine.batches} batches, {request.conditional} conditional survival",
        merge=merge,
        chunks=len(chunks),
        run_chunk=run_chunk,
        seconds=engine.seconds,
        memory_mb=engine.memory_mb,
        costly_field=("simulation", "paths"),
        cheaper="use fewer paths or steps",
        seed=size.seed,
        paths=size.paths,
    )


def build_setting(request: CvaRequest, review: Review) -> model.Setting:
    rates, terms = request.rates(review), request.trade
    with review.at("trade", "maturity"):
        maturity = rates.timeline.cds_years(terms.maturity)
        require(maturity <= MAX_YEARS + rates.dated, f"must be at most {MAX_YEARS} years", code="limit_exceeded")
    warn_of_decimal(terms.coupon_bp, review, "trade", "coupon_bp")
    frequency = request.premium_frequency or (4 if rates.dated else 12)
    # In plain years the curves are fitted with the legs that value the trade, so a par trade starts at zero.
    market = rates.cds_market(premium_frequency=frequency, default_timing="end")
    fitter = CreditFitter(rates.timeline, market, review, terms.maturity)
    with review.at("counterparty"):
        counterparty = _name(request.counterparty, maturity, fitter, review)
    with review.at("reference"):
        reference = _name(request.reference, maturity, fitter, review)
    par = par_spreads(market=market, credit=reference.credit, maturities=maturity)
    coupon = float(par[0]) if terms.coupon_bp is None else terms.coupon_bp / BASIS_POINTS
    with review.at("wrong_way"):
        wrong_way = _wrong_way(request.wrong_way, counterparty.intensity, reference.intensity, review)
    setting = model.Setting(
        trade=Cds(maturity=maturity, coupon=coupon, notional=terms.notional, side=terms.side),
        discount=rates.discount,
        accrual_rate=market.accrual_rate,
        counterparty=counterparty,
        reference=reference,
        wrong_way=wrong_way,
        premium_frequency=frequency,
        legs=request.legs,
        closeout=request.closeout,
        conditional=request.conditional,
    )
    _warn_of_accuracy(setting, review)
    return setting


def _name(party: Party, maturity: float, fitter: CreditFitter, review: Review) -> model.Name:
    credit = fitter.fit(party.credit).credit
    with review.at("intensity"):
        if party.intensity is None:
            process = calibrate(hazard=credit.hazard, horizon=maturity).process
            warn_of_weak_fit(process, credit.hazard, maturity, review)
            review.warn("Calibrated to the curve, which hardly identifies sigma: that comes from a Feller ratio of 1.")
        else:
            process = JumpCir(**party.intensity.model_dump())
            if (process.jump_rate > 0) != (process.jump_mean > 0):
                review.warn("There are no jumps unless both jump_rate and jump_mean are above 0.")
        remedy = '`cds/calibrate` with shift_constraint "everywhere" gives a process without this.'
        warn_of_shift(process, credit.hazard, maturity, review, remedy)
    return model.Name(credit, process)


def _wrong_way(block: WrongWay | None, counterparty: JumpCir, reference: JumpCir, review: Review) -> model.WrongWay:
    if block is None:
        if counterparty.has_jumps and reference.has_jumps:
            review.warn('Left out, so the names jump independently. {"common_jumps": true} makes them jump together.')
        return model.WrongWay()
    correlation = block.brownian_correlation or 0.0
    if block.intensity_correlation is not None:
        with review.at("intensity_correlation"):
            correlation = model.matched_brownian_correlation(
                intensity_correlation=block.intensity_correlation,
                counterparty=counterparty,
                reference=reference,
                common_jumps=block.common_jumps,
            )
    return model.WrongWay(
        brownian_correlation=correlation,
        common_jumps=block.common_jumps,
        copula_correlation=block.copula.correlation if block.copula else 0.0,
    )


def _warn_of_accuracy(setting: model.Setting, review: Review) -> None:
    correlation = abs(setting.wrong_way.copula_correlation)
    if correlation > 0.95:
        detail = "Beyond ±0.95 the engine smooths the copula. Exposures can be off by about 0.03% of notional."
        review.warn(detail, "wrong_way", "copula", "correlation")
    for role, name in (("counterparty", setting.counterparty), ("reference", setting.reference)):
        shift = name.integrated_shift(setting.dates).min()
        if shift < -1e-4:
            review.warn(
                f"The process lies above the curve: the integrated shift falls to {shift:.3g}. Some paths have a "
                "survival probability above 1, so the CVA is unreliable, and more so with a copula.",
                role,
                "intensity",
            )


CDS_CVA = Operation(
    name="cva/cds", summary="CVA of a CDS, with wrong-way risk", request=CvaRequest, result=CvaResult, plan=plan_cva
)
