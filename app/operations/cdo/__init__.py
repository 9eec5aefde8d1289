"""CDO tranches and default baskets."""

from app.operations.cdo.tranches import TRANCHES

OPERATIONS = (TRANCHES,)
