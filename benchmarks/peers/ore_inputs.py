"""ORE's input files for a request of `cva/netting-set` or `cva/portfolio` in plain years, with flat curves.

Documents are written as dictionaries: a list repeats its element, and a key that starts with @ is an attribute.
"""

import math
from typing import Any
from xml.etree import ElementTree

from benchmarks.peers.ore_trades import TODAY, YEAR_DAYS, Tree, day, floating_legs, index_name, products, weeks

NETTING_SET = "set"
_NAMES = {"counterparty": "THEM", "own": "US"}
_PLAIN = {"Calendar": "NullCalendar", "DayCounter": "A364"}
_PILLAR_YEARS = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 12, 15, 20, 30)


def xml(root: str, content: Tree) -> str:
    def fill(element: ElementTree.Element, value: Any) -> ElementTree.Element:
        for key, inner in (value if isinstance(value, dict) else {"text": value}).items():
            if key == "text":
                element.text = str(inner).lower() if isinstance(inner, bool) else str(inner)
            elif key.startswith("@"):
                element.set(key[1:], str(inner))
            else:
                for item in inner if isinstance(inner, list) else [inner]:
                    fill(ElementTree.SubElement(element, key), item)
        return element

    return ElementTree.tostring(fill(ElementTree.Element(root), content), encoding="unicode")


def named(values: Tree) -> Tree:
    return {"Parameter": [{"@name": name, "text": value} for name, value in values.items()]}


def _currencies(request: Tree) -> dict[str, Tree]:
    return {block["currency"]: block for block in (request, *request.get("foreign", ()))}


def _counterparties(request: Tree) -> list[Tree]:
    """A netting set is a portfolio of one. The names of netting sets must all differ."""
    if "counterparties" in request:
        return request["counterparties"]
    netted = {"name": NETTING_SET} | {name: request[name] for name in ("trades", "collateral") if name in request}
    return [{"name": _NAMES["counterparty"], **request["counterparty"], "netting_sets": [netted]}]


def _netting_sets(request: Tree) -> list[tuple[str, Tree]]:
    return [(own["name"], netted) for own in _counterparties(request) for netted in own["netting_sets"]]


def _has_caps(request: Tree) -> bool:
    return any("cap_floor" in trade for _, netted in _netting_sets(request) for trade in netted["trades"])


def _other_indices(request: Tree) -> dict[str, Tree]:
    """Return a leg on each index but the usual ones."""
    trades = (trade for _, netted in _netting_sets(request) for trade in netted["trades"])
    legs = {
        index_name(leg["currency"], leg): leg for trade in trades for leg in floating_legs(trade, request["currency"])
    }
    return {name: leg for name, leg in legs.items() if name != index_name(leg["currency"])}


def portfolio(request: Tree) -> str:
    booked = [
        (*product, {"CounterParty": name, "NettingSetId": netted["name"], "AdditionalFields": ""})
        for name, netted in _netting_sets(request)
        for trade in netted["trades"]
        for product in products(trade, request["currency"])
    ]
    trades = [
        {"@id": f"trade{number}", "TradeType": kind, "Envelope": envelope, f"{kind}Data": data}
        for number, (kind, data, envelope) in enumerate(booked)
    ]
    return xml("Portfolio", {"Trade": trades})


def fixings(request: Tree) -> str:
    swaps = [trade.get("swap", {}) for _, netted in _netting_sets(request) for trade in netted["trades"]]
    rates = {
        (day(-(-swap["start"] % 0.5)), swap.get("currency", request["currency"])): swap["past_fixing"]
        for swap in swaps
        if "past_fixing" in swap
    }
    return "".join(f"{day} {index_name(currency)} {rate}\n" for (day, currency), rate in rates.items())


def _curve_name(currency: str, index: str | None) -> str:
    """ORE's curves share one list of names, while two of our currencies can each have an index of the same name."""
    return f"{currency}_{index}" if index else currency


class Market:
    """Each curve is stated four times: as quotes, a convention, a configuration and an entry in today's market."""

    def __init__(self, request: Tree) -> None:
        self._base = request["currency"]
        self._quotes: dict[str, float] = {}
        self._conventions: dict[str, list[Tree]] = {}
        self._curves: dict[str, dict[str, list[Tree]]] = {}
        self._today: dict[str, Tree] = {"Configuration": {"@id": "default"}}
        for currency, block in _currencies(request).items():
            self._add_rates(currency, block)
            if "fx" in block:
                self._add_fx(currency, block["fx"])
        for name, leg in _other_indices(request).items():
            self._add_index(name, leg)
        if _has_caps(request):
            self._add_caps(self._base, request["hull_white"])
        premium = {"Frequency": "Quarterly", "PaymentConvention": "Unadjusted", "Rule": "Forward"}
        flags = {"SettlementDays": 0, "SettlesAccrual": True, "PaysAtDefaultTime": True}
        self._convention("CDS", Id="CDS", **_PLAIN, **premium, **flags)
        for party in (*_counterparties(request), request["own"] | {"name": _NAMES["own"]}):
            self._add_credit(party["name"], party["credit"])

    def files(self) -> dict[str, str]:
        return {
            "marketDataFile": "".join(f"{TODAY} {key} {value!r}\n" for key, value in self._quotes.items()),
            "conventionsFile": xml("Conventions", self._conventions),
            "curveConfigFile": xml("CurveConfiguration", self._curves),
            "marketConfigFile": xml("TodaysMarket", self._today),
        }

    def _quote(self, key: str, value: float) -> str:
        self._quotes[key] = value
        return key

    def _convention(self, kind: str, **fields: Any) -> None:
        self._conventions.setdefault(kind, []).append(fields)

    def _curve(self, group: str, kind: str, name: str, **fields: Any) -> None:
        self._curves.setdefault(group, {}).setdefault(kind, []).append(
            {"CurveId": name, "CurveDescription": "", **fields}
        )

    def _offer(self, group: str, kind: str, entry: Tree) -> None:
        self._today.setdefault(group, {"@id": "default"}).setdefault(kind, []).append(entry)

    def _yield_curve(self, currency: str, index: str | None, rate: float) -> str:
        name = _curve_name(currency, index)
        factors = [
            self._quote(f"DISCOUNT/RATE/{currency}/{name}/{day(years)}", math.exp(-rate * years)) for years in (1, 60)
        ]
        self._curve(
            "YieldCurves",
            "YieldCurve",
            name,
            Currency=currency,
            DiscountCurve="",
            Segments={"Direct": {"Type": "Discount", "Quotes": {"Quote": factors}}},
            InterpolationVariable="Discount",
            InterpolationMethod="LogLinear",
            YieldCurveDayCounter="A364",
        )
        return f"Yield/{currency}/{name}"

    def _add_rates(self, currency: str, block: Tree) -> None:
        """A currency's usual index is on its first projection curve, if it has any."""
        index, swap_index = index_name(currency), f"{currency}-CMS-1Y"
        curve, given = (
            self._yield_curve(currency, None, block["discount"]["rate"]),
            block.get("projection_curves", ()),
        )
        projection, *_ = [*(self._yield_curve(currency, own["name"], own["curve"]["rate"]) for own in given), curve]
        rolls = {"BusinessDayConvention": "Unadjusted", "DayCounter": "A364"}
        self._convention(
            "IborIndex", Id=index, FixingCalendar="NullCalendar", SettlementDays=0, EndOfMonth=False, **rolls
        )
        self._offer("DiscountingCurves", "DiscountingCurve", {"@currency": currency, "text": curve})
        self._offer("IndexForwardingCurves", "Index", {"@name": index, "text": projection})

        # ORE's model builder wants a swap index and a swaption surface, although nothing is calibrated.
        fixed = {"FixedCalendar": "NullCalendar", "FixedFrequency": "Annual", "FixedConvention": "Unadjusted"}
        self._convention("Swap", Id=f"{currency}-SWAP", FixedDayCounter="A364", Index=index, **fixed)
        self._convention("SwapIndex", Id=swap_index, Conventions=f"{currency}-SWAP")
        self._quote(f"SWAPTION/RATE_NVOL/{currency}/1Y/1Y/ATM", 0.01)
        surface = {"Dimension": "ATM", "VolatilityType": "Normal", "Extrapolation": "Flat", "Calendar": "NullCalendar"}
        surface |= {"OptionTenors": "1Y", "SwapTenors": "1Y", "SwapIndexBase": swap_index}
        self._curve(
            "SwaptionVolatilities", "SwaptionVolatility", currency, ShortSwapIndexBase=swap_index, **surface, **rolls
        )
        self._offer("SwapIndexCurves", "SwapIndex", {"@name": swap_index, "Discounting": index})
        entry = {"@currency": currency, "text": f"SwaptionVolatility/{currency}/{currency}"}
        self._offer("SwaptionVolatilities", "SwaptionVolatility", entry)

    def _add_index(self, name: str, leg: Tree) -> None:
        currency, terms = leg["currency"], {"FixingCalendar": "NullCalendar", "DayCounter": "A364", "SettlementDays": 0}
        if leg.get("float_rate") == "compounded":
            self._convention("OvernightIndex", Id=name, **terms)
        else:
            self._convention("IborIndex", Id=name, BusinessDayConvention="Unadjusted", EndOfMonth=False, **terms)
        curve = f"Yield/{currency}/{_curve_name(currency, leg.get('index'))}"
        self._offer("IndexForwardingCurves", "Index", {"@name": name, "text": curve})

    def _add_caps(self, currency: str, model: Tree) -> None:
        """With no mean reversion, a half-yearly rate plus 2 is lognormal under Hull-White, at half its volatility."""
        assert model["mean_reversion"] == 0
        for years in (1, 30):
            self._quote(f"CAPFLOOR/RATE_SLNVOL/{currency}/{years}Y/26W/1/1/0", model["volatility"] / 2)
        self._quote(f"CAPFLOOR/SHIFT/{currency}/26W", 2.0)
        surface = {"VolatilityType": "ShiftedLognormal", "OutputVolatilityType": "ShiftedLognormal", "OutputShift": 2}
        surface |= {"Extrapolation": "Flat", "IncludeAtm": True, "Tenors": "1Y,30Y", **_PLAIN}
        surface |= {"Index": index_name(currency), "DiscountCurve": f"Yield/{currency}/{currency}"}
        self._curve(
            "CapFloorVolatilities", "CapFloorVolatility", currency, BusinessDayConvention="Unadjusted", **surface
        )
        entry = {"@currency": currency, "text": f"CapFloorVolatility/{currency}/{currency}"}
        self._offer("CapFloorVolatilities", "CapFloorVolatility", entry)

    def _add_fx(self, currency: str, fx: Tree) -> None:
        pair, joined = f"{currency}/{self._base}", currency + self._base
        self._quote(f"FX/RATE/{pair}", fx["spot"])
        currencies = {"SourceCurrency": currency, "TargetCurrency": self._base, "AdvanceCalendar": "NullCalendar"}
        self._convention("FX", Id=f"{currency}-{self._base}-FX", SpotDays=0, PointsFactor=1, **currencies)
        self._quote(f"FX_OPTION/RATE_LNVOL/{pair}/1Y/ATM", fx["volatility"])
        surface = {"Dimension": "ATM", "Expiries": "1Y", "FXSpotID": f"FX/{pair}", "DayCounter": "A364"}
        self._curve("FXVolatilities", "FXVolatility", joined, **surface)
        self._offer("FxSpots", "FxSpot", {"@pair": joined, "text": f"FX/{pair}"})
        self._offer("FxVolatilities", "FxVolatility", {"@pair": joined, "text": f"FXVolatility/{pair}/{joined}"})

    def _add_credit(self, name: str, credit: Tree) -> None:
        self._curve(
            "DefaultCurves",
            "DefaultCurve",
            name,
            Currency=self._base,
            Type="HazardRate",
            DiscountCurve="",
            DayCounter="A364",
            RecoveryRate=self._quote(f"RECOVERY_RATE/RATE/{name}/SR/{self._base}", credit["recovery"]),
            Quotes={"Quote": self._quote(f"HAZARD_RATE/RATE/{name}/SR/{self._base}/50Y", credit["hazard_rate"])},
            Conventions="CDS",
        )
        self._offer("DefaultCurves", "DefaultCurve", {"@name": name, "text": f"Default/{self._base}/{name}"})


def simulation(request: Tree, *, sequence: str, shift_horizon: float) -> str:
    """With `revaluation_dates`, curves have a pillar at each quarter, so that no coupon is interpolated far."""
    base, blocks, pillar_years = request["currency"], _currencies(request), list(_PILLAR_YEARS)
    if dates := request.get("revaluation_dates"):
        grid = ",".join(f"{round(YEAR_DAYS * time)}D" for time in dates)
        pillar_years = [1 / 52, 1 / 13, 2 / 13, *(k / 4 for k in range(1, round(4 * dates[-1]) + 2))]
    else:
        per_year = request["revaluations_per_year"]
        grid = f"{round(request['horizon'] * per_year)},{weeks(1 / per_year)}"

    def given(value: float) -> Tree:
        return {"Calibrate": "N", "ParamType": "Constant", "TimeGrid": "", "InitialValue": value}

    def factor(name: str) -> str:
        kind, currency = name.split(":")
        return f"IR:{currency}" if kind == "rate" else f"FX:{currency}{base}"

    rates = [
        {
            "@ccy": currency,
            "CalibrationType": "None",
            "Volatility": {"VolatilityType": "HullWhite", **given(block["hull_white"]["volatility"])},
            "Reversion": {"ReversionType": "HullWhite", **given(block["hull_white"]["mean_reversion"])},
            "ParameterTransformation": {"ShiftHorizon": shift_horizon, "Scaling": 1},
        }
        for currency, block in blocks.items()
    ]
    fx = [
        {"@foreignCcy": block["currency"], "DomesticCcy": base, "CalibrationType": "None"}
        | {"Sigma": given(block["fx"]["volatility"])}
        for block in request.get("foreign", ())
    ]
    correlations = [
        {"@factor1": factor(entry["between"][0]), "@factor2": factor(entry["between"][1]), "text": entry["correlation"]}
        for entry in request.get("correlations", ())
    ]
    size = request["simulation"]
    paths = {"Grid": grid, **_PLAIN, "Scenario": "Simple"}
    paths |= {"Sequence": sequence, "Seed": size["seed"], "Samples": size["paths"]}
    if agreement := request.get("collateral"):
        paths |= {"CloseOutLag": weeks(agreement["margin_period_days"] / 365), "MporMode": "StickyDate"}
    currencies, indices = {"Currency": list(blocks)}, {"Index": [*map(index_name, blocks), *_other_indices(request)]}
    pillars = {"Tenors": ",".join(map(weeks, pillar_years)), "Interpolation": "LogLinear", "Extrapolation": "Y"}
    model = {
        "Discretization": "Exact",
        "DomesticCcy": base,
        "Currencies": currencies,
        "BootstrapTolerance": 1e-4,
        "InterestRateModels": {"LGM": rates},
        "ForeignExchangeModels": {"CrossCcyLGM": fx},
        "InstantaneousCorrelations": {"Correlation": correlations},
    }
    market = {
        "BaseCurrency": base,
        "Currencies": currencies,
        "Indices": indices,
        "YieldCurves": {"Configuration": pillars},
        "AggregationScenarioDataCurrencies": currencies,
        "AggregationScenarioDataIndices": indices,
    }
    if _has_caps(request):
        surface = {"Simulate": False, "ReactionToTimeDecay": "ConstantVariance", "Currencies": {"Currency": base}}
        market["CapFloorVolatilities"] = surface | {"Expiries": "1Y,30Y", "Strikes": "0.01,0.05"}
    return xml("Simulation", {"Parameters": paths, "CrossAssetModel": model, "Market": market})


def _engines(*products: tuple[str, str, Tree, str, Tree]) -> str:
    entries = [
        {"@type": kind, "Model": model, "ModelParameters": named(of_model)}
        | {"Engine": engine, "EngineParameters": named(of_engine)}
        for kind, model, of_model, engine, of_engine in products
    ]
    return xml("PricingEngines", {"Product": entries})


def revaluing_engines(request: Tree) -> str:
    model = request["hull_white"]
    lgm = {"Calibration": "None", "CalibrationStrategy": "None", "ShiftHorizon": 0.5, "Tolerance": 1e-4}
    lgm |= {"Reversion": model["mean_reversion"], "ReversionType": "HullWhite"}
    lgm |= {"Volatility": model["volatility"], "VolatilityType": "HullWhite"}
    return _engines(
        ("Swap", "DiscountedCashflows", {}, "DiscountingSwapEngine", {}),
        ("CrossCurrencySwap", "DiscountedCashflows", {}, "DiscountingCrossCurrencySwapEngine", {}),
        ("BermudanSwaption", "LGM", lgm, "Grid", {"sx": 5, "nx": 30, "sy": 5, "ny": 30}),
        ("CapFlooredIborLeg", "BlackOrBachelier", {}, "BlackIborCouponPricer", {}),
    )


def regression_engines(request: Tree, *, sequence: str, basis_order: int) -> str:
    size = request["simulation"]
    training = {"Sequence": sequence, "Seed": size["seed"] + 1000, "Samples": size["training_paths"]}
    training |= {"BasisFunction": "Monomial", "BasisFunctionOrder": basis_order}
    settings = {f"Training.{name}": value for name, value in training.items()}
    settings |= {"Pricing.Sequence": sequence, "Pricing.Seed": size["seed"], "Pricing.Samples": 0}
    settings |= {"BrownianBridgeOrdering": "Steps", "SobolDirectionIntegers": "JoeKuoD7"}
    settings |= {"MinObsDate": True, "RegressionOnExerciseOnly": False}
    return _engines(("Swap", "CrossAssetModel", {}, "AMC", settings), ("BermudanSwaption", "LGM", {}, "AMC", settings))


def netting_sets(request: Tree) -> str:
    definitions = [_definition(request, netted) for _, netted in _netting_sets(request)]
    return xml("NettingSetDefinitions", {"NettingSet": definitions})


def _definition(request: Tree, netted: Tree) -> Tree:
    definition: Tree = {"NettingSetId": netted["name"], "ActiveCSAFlag": "collateral" in netted}
    if agreement := netted.get("collateral"):
        assert agreement["minimum_transfer"] == agreement["independent_amount"] == 0
        every = weeks(1 / request["revaluations_per_year"])
        definition["CSADetails"] = {
            "Bilateral": "Bilateral",
            "CSACurrency": request["currency"],
            "Index": index_name(request["currency"]),
            "ThresholdReceive": agreement["threshold"],
            "ThresholdPay": agreement["own_threshold"],
            **{f"MinimumTransferAmount{side}": 0 for side in ("Pay", "Receive")},
            **{f"CollateralCompoundingSpread{side}": 0 for side in ("Pay", "Receive")},
            "IndependentAmount": {"IndependentAmountHeld": 0, "IndependentAmountType": "FIXED"},
            "MarginingFrequency": {"CallFrequency": every, "PostFrequency": every},
            "MarginPeriodOfRisk": weeks(agreement["margin_period_days"] / 365),
            "EligibleCollaterals": {"Currencies": {"Currency": request["currency"]}},
        }
    return definition


def master(request: Tree, folder: str, *, regression: bool) -> str:
    """Each file is named after the parameter that points to it."""

    def files(*names: str) -> Tree:
        return {name: name for name in names}

    setup = {"asofDate": TODAY, "inputPath": folder, "outputPath": folder, "logFile": "log", "logMask": 3}
    setup |= {"implyTodaysFixings": "Y", "observationModel": "Disable", "nThreads": 1}
    setup |= files("marketDataFile", "fixingDataFile", "conventionsFile", "curveConfigFile", "marketConfigFile")
    setup |= files("pricingEnginesFile", "portfolioFile")
    active = {"active": "Y", "baseCurrency": request["currency"]}
    paths = active | files("simulationConfigFile", "pricingEnginesFile", "amcPricingEnginesFile")
    paths |= {"amc": "Y" if regression else "N", "amcTradeTypes": "Swap,Swaption"}
    xva = active | files("csaFile") | {"cva": "Y", "dva": "Y", "dvaName": _NAMES["own"], "quantile": 0.95}
    xva |= {"exposureProfiles": "Y", "exposureProfilesByTrade": "N", "allocationMethod": "None"}
    xva |= {"calculationType": "NoLag" if "collateral" in request else "Symmetric"}
    markets = dict.fromkeys(("pricing", "simulation", "lgmcalibration", "fxcalibration"), "default")
    analytics = [{"@type": "simulation", **named(paths)}, {"@type": "xva", **named(xva)}]
    return xml("ORE", {"Setup": named(setup), "Markets": named(markets), "Analytics": {"Analytic": analytics}})
