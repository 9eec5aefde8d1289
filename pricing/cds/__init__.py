"""Single-name credit default swaps: schedules, legs, bootstrap, value and risk."""

from typing import TYPE_CHECKING

from pricing._exports import on_first_use

__all__ = ["CdsMarket", "CdsPrice", "bootstrap_credit", "price_cds"]

if TYPE_CHECKING:
    from pricing.cds.public import CdsMarket, CdsPrice, bootstrap_credit, price_cds
else:
    __getattr__, __dir__ = on_first_use(__name__)
