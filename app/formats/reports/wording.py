"""Names, units and numbers as a reader wants them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Any

from app.formats.shapes import Shape

MISSING = "–"
_CAPITALS = (
    "pv",
    "npv",
    "cva",
    "dva",
    "fca",
    "fba",
    "fva",
    "mva",
    "cs01",
    "ir01",
    "ee",
    "epe",
    "pfe",
    "fx",
    "id",
    "cds",
    "scva",
    "ead",
    "irb",
    "cecl",
    "cir",
    "fft",
    "isda",
    "imm",
    "ois",
)
_WORDS = {word: word.upper() for word in _CAPITALS} | {"var": "VaR", "bp": "", "ifrs9": "IFRS 9"}
_PHRASES = {
    "ba CVA": "BA-CVA",
    "sa ccr": "SA-CCR",
    "add on": "add-on",
    "wrong way": "wrong-way",
    "risk free": "risk-free",
    "risk neutral": "risk-neutral",
    "hull white": "Hull–White",
    "first to default": "first-to-default",
    "fixed basis": "fixed-basis",
    "front end": "front-end",
    "risk weighted": "risk-weighted",
    "twelve month": "12-month",
    "roll down": "roll-down",
    "z spread": "z-spread",
    "black cox": "Black–Cox",
    "new york": "New York",
    "london": "London",
    "tokyo": "Tokyo",
    "IRB capital": "Basel capital",
    "r squared": "R²",
    "merton": "Merton",
    "gaussian": "Gaussian",
    "student t": "Student t",
    "clayton": "Clayton",
    "gumbel": "Gumbel",
    "feller": "Feller",
    "herfindahl": "Herfindahl",
    "turnover m": "turnover",
    "brownian": "Brownian",
    "kendall": "Kendall's",
    "CVA independent": "CVA if independent",
    "loss given default independent": "LGD if independent",
    "CVA uncollateralised": "CVA without collateral",
    "01 fixed hazard": "01 at fixed hazard rates",
}
_PROPER = ("VaR", "Black", "Basel", *(written for written in _PHRASES.values() if written[0].isupper()))
# What one row of a list is.
_REGULAR = ["name", "trade", "new_trade", "loan", "bond", "option", "swaption", "quote", "tranche", "scenario"]
_REGULAR += ["sector", "borrower", "netting_set", "hedging_set", "curve", "peer"]
_NOUNS = {f"{name}s": name for name in _REGULAR}
_NOUNS |= {"counterparties": "counterparty", "indices": "index", "equities": "equity", "compare": "setting"}
_FACTOR = re.compile(r"(?:^|(?<=,))(rate|fx|equity|credit)(?::([^,]+)|(?<=credit)(?![^,]))(,?)")
_FACTOR_WORDS = {"rate": "rates", "fx": "exchange rate", "equity": "share price", "credit": "credit"}
# Decimals that nobody quotes in per cent.
_PLAIN = (
    "correlation",
    "correlations",
    "loading",
    "loadings",
    "tau",
    "factor",
    "error_estimate",
    "residuals",
    "hazard_delta",
)
# Estimates whose schema gives no unit, and that are amounts of money.
_LOSSES = ("loss", "var", "shortfall", "deviation", "contributions")
_MOST_DECIMALS = 6


def label(name: str) -> str:
    words = " ".join(filter(None, (_WORDS.get(word, word) for word in name.replace(".", "_").split("_"))))
    for phrase, written in _PHRASES.items():
        words = words.replace(phrase, written)
    return words[:1].upper() + words[1:]


def in_sentence(title: str) -> str:
    proper = title[1:2].isupper() or title.startswith(_PROPER)
    return title if proper else title[:1].lower() + title[1:]


def noun(rows: str) -> str:
    """What one row of this list is called, if it has a word."""
    return label(_NOUNS.get(rows, ""))


def counted(number: float, thing: str) -> str:
    plural = {"counterparty": "counterparties", "index": "indices"}.get(thing, f"{thing}s")
    return f"{number:,.12g} {thing if number == 1 else plural}"


def term(maturity: Any) -> str:
    """A date or a tenor as it is, and years as a tenor."""
    return f"{maturity:.4g}Y" if _is_number(maturity) else maturity or ""


def strikes(attachments: Sequence[float], detachments: Sequence[float]) -> list[str]:
    return [f"{100 * low:.6g}–{100 * high:.6g}%" for low, high in zip(attachments, detachments, strict=True)]


def factor_name(name: str) -> str:
    """A market factor such as "rate:EUR", or two with a comma between them. A bare "credit" is the counterparty's."""
    return _FACTOR.sub(lambda own: f"{own[2] or 'counterparty'} {_FACTOR_WORDS[own[1]]}{own[3] and ' and '}", name)


@dataclass(frozen=True)
class Unit:
    """A figure is multiplied by `scale`. `symbol` follows it in a line of text, and `caption` heads its column."""

    scale: float = 1
    symbol: str = ""
    caption: str = ""
    digits: int = 5
    least_decimals: int = 0
    # Whether a value is worth showing however small it is, as a tail's probability is and a residual is not.
    shows_tiny: bool = False


PLAIN = Unit(digits=4)
PERCENT = Unit(100, "%", "%", digits=4, least_decimals=3)
PROBABILITY = replace(PERCENT, shows_tiny=True)
BASIS_POINTS = Unit(1, " bp", "bp", digits=4, least_decimals=2)
_BASES = {"tranche": "width", "pool": "pool", "index": "index", "notional": "notional"}


def money(currency: str) -> Unit:
    return Unit(1, currency and f" {currency}", currency, digits=4)


def unit_of(shape: Shape, currency: str = "") -> Unit:
    name, unit = shape.name, shape.unit
    if "currency" in unit or (not unit and shape.may_have_error and name.endswith(_LOSSES)):
        return Unit() if "power" in unit else money("" if unit.startswith("its ") else currency)
    if shape.in_basis_points:
        return BASIS_POINTS
    if "probabilit" in name:
        return PROBABILITY
    if (
        name.endswith(_PLAIN)
        or unit in ("", "pure number")
        or unit.startswith(("root of", "notional per", "the input"))
    ):
        return Unit() if name == "discount_factor" else PLAIN
    if unit.startswith(("decimal", "fraction")):
        base = next((f" of {short}" for word, short in _BASES.items() if word in unit), "")
        if name.endswith("01"):
            return Unit(1e4, " bp", f"bp{base}", digits=4)
        return replace(PERCENT, caption=f"%{base or ' a year' * unit.endswith(' a year')}")
    if unit == "points":
        return Unit(caption="points", least_decimals=4)
    caption = unit.partition(",")[0]
    said = caption in name or shape.kind == "maturity" or (shape.kind == "integer" and "days" not in caption)
    return Unit(digits=4) if said else Unit(1, f" {caption}", caption, digits=4)


def exact(value: Any, unit: Unit) -> str:
    """An input, with the digits that it was given."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return MISSING if value is None else str(value)
    return _signed(f"{value * unit.scale:,.12g}" if isinstance(value, float) else f"{value * int(unit.scale):,}")


def rounded(values: Sequence[Any], errors: Sequence[Any], unit: Unit) -> list[tuple[str, str]]:
    """Write a column's values, and their standard errors, to one number of decimals."""
    numbers = [abs(value * unit.scale) for value in values if _is_number(value) and value]
    spreads = [error * unit.scale for error in errors if error]
    decimals = _decimals(numbers, spreads, unit)
    tiny = unit.shows_tiny or (unit != BASIS_POINTS and max(numbers, default=1) < 10 ** (2 - _MOST_DECIMALS))
    long = 1e9 if max(numbers, default=0) >= 1e15 else math.inf  # So that a column of moments has one notation.

    def written(value: Any, digits: int) -> str:
        if not _is_number(value):
            return exact(value, unit)
        value *= unit.scale
        if abs(value) >= long or (
            tiny and 0 < abs(value) < min(10 ** (1 - decimals), 0.01) and not _is_round(abs(value), decimals, unit)
        ):
            return _signed(f"{value:.{digits}e}".replace("e-0", "e-").replace("e+", "e"))
        return _signed(f"{value:z,.{decimals}f}")

    shows_errors = bool(spreads) and max(spreads) > 1e-12 * max(numbers, default=0)

    def written_error(error: float) -> str:
        """One that is below the last digit would read as "± 0"."""
        text, size = written(error, 1), error * unit.scale
        return text if text.strip("0.") else _signed(f"{size:.1g}") * (size >= 10 ** (-2 - decimals))

    return [
        (written(value, 2), written_error(error) if shows_errors and error else "")
        for value, error in zip(values, errors, strict=True)
    ]


def _decimals(numbers: list[float], errors: list[float], unit: Unit) -> int:
    """Enough for the largest value's digits and for three of a typical one's, or for two digits of a typical error."""
    if not numbers:
        return 0
    most = 4 if unit == BASIS_POINTS else _MOST_DECIMALS
    top = max(numbers)
    largest = _places(top, unit.digits)
    typical = median_low(number for number in numbers if number >= 1e-6 * top)
    decimals = min(max(largest, min(_places(typical, 3), largest + 2), unit.least_decimals, 0), most)
    if errors:
        return max(0, min(_places(median_low(errors), 2), decimals + 1))
    # Round figures, such as strikes, need no trailing zeros.
    return next((fewer for fewer in range(decimals) if all(_is_round(n, fewer, unit) for n in numbers)), decimals)


def _is_round(number: float, decimals: int, unit: Unit) -> bool:
    return abs(round(number, decimals) - number) <= (1e-7 if unit == BASIS_POINTS else 1e-11 * number)


def _places(number: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(min(number, 1e300)))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _signed(number: str) -> str:
    return number.replace("-", "−")
