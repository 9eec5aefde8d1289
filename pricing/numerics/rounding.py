"""Bounds as a refusal quotes them."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def rounded(bound: float, *, up: bool, digits: int = 6) -> float:
    """Round a bound inwards to so many significant digits, so that the figure in a message does work.

    >>> rounded(2 / 3, up=False), rounded(-2 / 3, up=True, digits=2)
    (0.666666, -0.66)
    """
    return float(Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR).create_decimal(bound))
