"""Exposure, CVA and DVA of a netting set."""

from typing import TYPE_CHECKING

from pricing._exports import on_first_use

__all__ = ["NettingSetCva", "Swap", "netting_set_cva"]

if TYPE_CHECKING:
    from pricing.exposure.public import NettingSetCva, Swap, netting_set_cva
else:
    __getattr__, __dir__ = on_first_use(__name__)
