"""What a workbook's number format says of a stored number: that it is a percentage, a date, a code or has a unit."""

import operator
import re
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from functools import partial

from app.formats.tables.sheets import STORED

# Turns a stored number into the text of its cell.
Writer = Callable[[str], str]
_Condition = tuple[str, float]

# The formats that a workbook need not spell out, as far as they give a meaning.
BUILT_IN = dict.fromkeys((9, 10, 67, 68), "0%")
BUILT_IN |= dict.fromkeys((*range(14, 18), 22, *range(27, 32), 36, *range(50, 59)), "d")

_LITERAL = r'"[^"]*"|\[[^\]]*\]|[\\_*].'
_SECTION = re.compile(rf"((?:{_LITERAL}|[^;])*+);")
_CONDITION = re.compile(r"\[(<>|[<>]=?|=) *([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *\]", re.IGNORECASE)
_UNIT = re.compile(
    r'[0#l] ?(?:\\ )?(?:"\s*(%|bps?|[ymk]|m[mn]|bn|yrs?|years|months)\s*"|\\([%ymk]))(?:_.|\\?[) ])*$', re.IGNORECASE
)
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_BY_SIGN: dict[int, list[_Condition | None]] = {1: [None], 2: [(">=", 0.0), None], 3: [(">", 0.0), ("<", 0.0), None]}
# Excel's own limit.
_LONGEST_CODE = 255


def writer(code: str, epoch: date) -> Writer:
    """A format has up to three sections for numbers. The value chooses one, by its sign or by their conditions."""
    sections = [section for section in _SECTION.findall(f"{code[:_LONGEST_CODE]};") if "@" not in _symbols(section)][:3]
    writers, conditions = [_section_writer(section, epoch) for section in sections], list(map(_condition, sections))
    if not any(conditions):
        # A sign changes no unit, so `0.0"m";(0.0)` is in millions throughout.
        writers = [writers[0] if own is as_stored else own for own in writers]
        if len(set(writers)) < 2:
            return writers[0] if writers else as_stored
    elif set(writers) == {as_stored}:
        return as_stored
    by_sign = _BY_SIGN[len(sections)]
    return partial(_by_value, [(own or usual, to) for own, usual, to in zip(conditions, by_sign, writers, strict=True)])


def as_stored(text: str) -> str:
    """A spreadsheet works to 15 digits, and stores 0.07 as 7.0000000000000007E-2."""
    return STORED + (text if len(text) < 16 or text.isdigit() else f"{float(text):.15g}")


def _by_value(sections: list[tuple[_Condition | None, Writer]], text: str) -> str:
    for condition, write in sections:
        if condition is None or _COMPARISONS[condition[0]](float(text), condition[1]):
            return write(text)
    return as_stored(text)


def _condition(section: str) -> _Condition | None:
    found = next(filter(None, map(_CONDITION.fullmatch, re.findall(_LITERAL, section))), None)
    return (found[1], float(found[2])) if found else None


def _symbols(section: str) -> str:
    return re.sub(f"{_LITERAL}|general", "", section.lower())


def _section_writer(section: str, epoch: date) -> Writer:
    symbols = _symbols(section)
    if "%" in symbols:
        return _as_percentage
    if re.search("[dy]|mmm", symbols):
        return partial(_as_date, epoch)
    if zeros := re.fullmatch(r"(?:\[[^\]$]*\])*(00+)", section):
        return lambda text: text.zfill(len(zeros[1])) if text.isdigit() else as_stored(text)
    # 0"bp" and 0"M" write a unit after the number. After a comma, as in 0,,"m", the unit only shortens it.
    unit = _UNIT.search(section)
    return (lambda text: as_stored(text) + (unit[1] or unit[2])) if unit else as_stored


def _as_percentage(text: str) -> str:
    return f"{STORED}{Decimal(as_stored(text)[1:]).scaleb(2):f}%"


def _as_date(epoch: date, text: str) -> str:
    days = float(text)
    return (epoch + timedelta(int(days + 1e-8))).isoformat() if 0 <= days < 2e6 else "#NUM!"
