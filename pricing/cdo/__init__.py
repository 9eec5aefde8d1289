"""Synthetic CDO tranches and default baskets under factor copulas."""

from typing import TYPE_CHECKING

from pricing._exports import on_first_use

__all__ = ["TranchePrice", "price_tranches"]

if TYPE_CHECKING:
    from pricing.cdo.public import TranchePrice, price_tranches
else:
    __getattr__, __dir__ = on_first_use(__name__)
