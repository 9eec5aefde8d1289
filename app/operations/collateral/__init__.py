"""Loss on collateralised loans."""

from app.operations.collateral.loans import LOANS

OPERATIONS = (LOANS,)
