"""`cds/curves` and `cds/price`."""

from typing import Annotated, Any

from pydantic import Field

from app.operations.credit import SPREAD, Credit, FittedCredit, HazardRate, fit_credit, warn_of_decimal
from app.operations.discount import Discount, discount_curve
from app.operations.maturity import Maturity, maturity_field, years
from app.operations.operation import Operation, Plan, Review
from app.operations.schema import (
    BASIS_POINTS,
    BP,
    DECIMAL,
    MONEY,
    OPTIONAL,
    PER_YEAR,
    YEARS,
    Input,
    Output,
    Result,
    WholeNumber,
    quantity,
)
from pricing.cds.bootstrap import par_spreads
from pricing.cds.schedule import Conventions, DefaultTiming
from pricing.cds.trade import Cds, CdsRisk, Side, price, risk

NOTIONAL = {"ge": 1e-9, "le": 1e18}


class CurveRequest(Input):
    discount: Discount = Field(description="The interest-rate curve.")
    credit: Credit = Field(description="The reference name's credit.")
    premium_frequency: Annotated[int, WholeNumber] = quantity(
        "How often premium is paid; 0 is continuously.", "payments a year", default=4, ge=0, le=12
    )
    default_timing: DefaultTiming = Field(
        default="exact", description="When a default is paid: at once, or at the middle or the end of its period."
    )
    accrual_on_default: bool = Field(default=True, description="Whether premium accrued at default is paid.")

    def conventions(self) -> Conventions:
        return Conventions(
            premium_frequency=self.premium_frequency,
            default_timing=self.default_timing,
            accrual_on_default=self.accrual_on_default,
        )


class CurveNode(Output):
    maturity: Maturity = maturity_field("The node, as it was given.")
    years: float = quantity("Time to the node.", YEARS)
    hazard_rate: float = quantity("The hazard rate since the node before.", PER_YEAR)
    survival: float = quantity("The probability of surviving to the node.", DECIMAL)
    par_spread_bp: float = quantity("The curve's par spread to the node.", BP)
    residual_bp: float = quantity("The curve's par spread less the quote; 0 where there was no quote.", BP)


class CurveResult(Result):
    nodes: list[CurveNode] = Field(description="The curve, in order of maturity.")
    credit: Credit = Field(description="The same curve as hazard rates, ready for another request.")


def plan_curve(request: CurveRequest, review: Review) -> Plan:
    """Find the piecewise-flat hazard rates on which every quote is at par."""
    discount, conventions = discount_curve(request.discount, review), request.conventions()
    fitted = fit_credit(request.credit, review, discount=discount, conventions=conventions)
    hazard = fitted.credit.hazard
    spreads = par_spreads(credit=fitted.credit, maturities=hazard.times, discount=discount, conventions=conventions)
    spreads_bp = (spreads * BASIS_POINTS).tolist()
    nodes = [
        {
            "maturity": maturity,
            "years": hazard.times[k],
            "hazard_rate": hazard.rates[k],
            "survival": hazard.factor(hazard.times[k]),
            "par_spread_bp": spreads_bp[k],
            "residual_bp": spreads_bp[k] - (fitted.spreads_bp or spreads_bp)[k],
        }
        for k, maturity in enumerate(fitted.maturities)
    ]
    rates = [HazardRate(maturity=m, rate=rate) for m, rate in zip(fitted.maturities, hazard.rates, strict=True)]
    fields = {"nodes": nodes, "credit": Credit(recovery=request.credit.recovery, hazard_rates=rates)}
    return Plan(method="piecewise-flat hazard bootstrap", merge=lambda _: fields)


class Trade(Input):
    maturity: Maturity = maturity_field("When protection ends.")
    coupon_bp: float = quantity("The running premium.", BP, **SPREAD)
    notional: float = quantity("The amount protected.", MONEY, **NOTIONAL)
    side: Side = Field(default="buy", description="Whether we buy or sell protection.")


class PriceRequest(CurveRequest):
    trade: Trade = Field(description="The contract.")
    risk: bool = Field(default=False, description="Whether to add sensitivities.")


class BucketedCs01(Output):
    maturity: Maturity = maturity_field("The node, as it was given.")
    years: float = quantity("Time to the node.", YEARS)
    cs01: float | None = quantity("For one basis point more on this node's par spread.", MONEY)


class Risk(Output):
    """Changes in our side's value, each after a new bootstrap. One that fails is null, with a warning."""

    cs01: float | None = quantity("For one basis point more on every par spread.", MONEY)
    cs01_by_maturity: list[BucketedCs01] = Field(description="CS01 by node. These add up to `cs01` to first order.")
    ir01: float | None = quantity("For one basis point more on every interest rate.", MONEY)
    recovery01: float | None = quantity("For 0.01 more recovery, at the same par spreads.", MONEY)
    jump_to_default: float = quantity("If the name defaults now.", MONEY)


class PriceResult(Result):
    pv: float = quantity("The value to our side.", MONEY)
    par_spread_bp: float = quantity("The coupon at which the trade is worth nothing.", BP)
    upfront: float = quantity("The clean amount that the buyer pays.", "fraction of notional")
    accrued: float = quantity("Premium accrued so far; 0 in plain years.", MONEY)
    cash_settlement: float = quantity("What our side pays to enter the trade.", MONEY)
    protection_leg: float = quantity("The value of the protection, whichever our side.", MONEY)
    risky_annuity: float = quantity("The value of a premium of 1 a year on a notional of 1.", YEARS)
    risk: Risk | None = Field(description="Sensitivities, if they were asked for.", **OPTIONAL)


def plan_price(request: PriceRequest, review: Review) -> Plan:
    """Value one CDS on a name's curve, with its spread, rate, recovery and default risk on request."""
    discount, conventions, terms = (discount_curve(request.discount, review), request.conventions(), request.trade)
    maturity = years(terms.maturity, "trade", "maturity")
    warn_of_decimal(terms.coupon_bp, review, "trade", "coupon_bp")
    fitted = fit_credit(request.credit, review, discount=discount, conventions=conventions, flat_maturity=maturity)
    trade = Cds(maturity=maturity, coupon=terms.coupon_bp / BASIS_POINTS, notional=terms.notional, side=terms.side)

    def merge(_: list[Any]) -> dict[str, Any]:
        value = price(trade=trade, credit=fitted.credit, discount=discount, conventions=conventions)
        fields = vars(value) | {"par_spread_bp": value.par_spread * BASIS_POINTS}
        if request.risk:
            measures = risk(trade=trade, credit=fitted.credit, discount=discount, conventions=conventions)
            fields["risk"] = _risk_fields(measures, fitted, review)
        return fields | {"accrued": 0.0, "cash_settlement": value.pv}

    return Plan(method=f"plain years, {request.default_timing} default timing", merge=merge)


def _risk_fields(measures: CdsRisk, fitted: FittedCredit, review: Review) -> dict[str, Any]:
    for failure in measures.failures:
        review.warn(failure)
    buckets = [
        {"maturity": maturity, "years": time, "cs01": change}
        for maturity, (time, change) in zip(fitted.maturities, measures.cs01_by_maturity, strict=True)
    ]
    return vars(measures) | {"cs01_by_maturity": buckets}


CURVES = Operation(
    name="cds/curves", summary="Bootstrap a credit curve", request=CurveRequest, result=CurveResult, plan=plan_curve
)
PRICE = Operation(name="cds/price", summary="Price a CDS", request=PriceRequest, result=PriceResult, plan=plan_price)
