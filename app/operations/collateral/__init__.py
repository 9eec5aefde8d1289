"""Loss on collateralised loans."""

from app.operations.collateral.loans import LOANS
from app.operations.collateral.portfolio import LOAN_PORTFOLIO

OPERATIONS = (LOANS, LOAN_PORTFOLIO)
