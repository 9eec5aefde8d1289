"""What all the families share."""

from pricing.errors import InvalidInput
from pricing.numerics.sampling import Estimate

__all__ = ["Estimate", "InvalidInput"]
