"""Credit valuation adjustment of a CDS, with wrong-way risk."""

from typing import TYPE_CHECKING

from pricing._exports import on_first_use

__all__ = ["CdsCva", "cds_cva"]

if TYPE_CHECKING:
    from pricing.cva.public import CdsCva, cds_cva
else:
    __getattr__, __dir__ = on_first_use(__name__)
