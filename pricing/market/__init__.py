"""Discount and survival curves."""

from typing import TYPE_CHECKING

from pricing._exports import on_first_use

__all__ = ["Credit", "Curve", "discount_from_swaps"]

if TYPE_CHECKING:
    from pricing.market.public import Credit, Curve, discount_from_swaps
else:
    __getattr__, __dir__ = on_first_use(__name__)
