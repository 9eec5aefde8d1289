"""The labels that people give to a row of sums."""

import re

from app.formats.tables.sheets import plain

TOTALS = {"total", "totals", "totale", "subtotal", "grandtotal", "sum", "summe", "gesamt", "average"}
TOTALS |= {"合計", "小計", "計"}
_LONE_WORDS = ("mean", "all", "portfolio", "pool", "index")
_ANY, _WHOLE = "|".join(TOTALS), "(?:grand|sub|pool|portfolio|book|notional)"
_TOTAL = re.compile(rf"\W*(?:{_WHOLE}[ -])?(?:{_ANY})(?: {_WHOLE})?(?:\W*$| ?[:(])", re.IGNORECASE)
_SUMMARY = re.compile(rf"\b(?:{_ANY}|avg)\b|^(?:{'|'.join(_LONE_WORDS)})$", re.IGNORECASE)
# Total is also an oil company. Excel calls a subtotal `Energy Total`.
_TOTAL_OR_FIRM = re.compile(rf"total(?: ?\(.*\))?|(?!{_WHOLE} total).+ total", re.IGNORECASE)
_FIRM = re.compile(r"\b(?:s\.?[ae]|energies|capital|inc|corp|ltd|plc|llc|group|holdings?|fund)\b", re.IGNORECASE)


def is_total(label: str, *, has_data: bool) -> bool:
    """Whether the label alone settles it. `has_data` says that the row has all that a firm's would."""
    return not has_data if _TOTAL_OR_FIRM.fullmatch(label) else bool(_TOTAL.match(label))


def is_like_total(cell: str) -> bool:
    label = plain(cell)
    return bool(_TOTAL.match(label) or (_SUMMARY.search(label) and not _FIRM.search(label)))


def any_like_total(cells: set[str]) -> bool:
    text = "\n".join(cells).lower()
    return any(word in text for word in (*TOTALS, *_LONE_WORDS, "avg")) and any(map(is_like_total, cells))
