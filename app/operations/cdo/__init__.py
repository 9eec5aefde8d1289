"""CDO tranches and default baskets."""

from app.operations.cdo.baskets import BASKETS
from app.operations.cdo.distribution import LOSS_DISTRIBUTION
from app.operations.cdo.implied import IMPLIED_CORRELATION
from app.operations.cdo.tranches import TRANCHES

OPERATIONS = (TRANCHES, IMPLIED_CORRELATION, BASKETS, LOSS_DISTRIBUTION)
