"""Loss on collateralised loans whose default intensity is correlated with the collateral."""

from typing import TYPE_CHECKING

from pricing._exports import on_first_use

__all__ = ["Collateral", "LoanLoss", "QuadraticIntensity", "loan_loss"]

if TYPE_CHECKING:
    from pricing.collateral.public import Collateral, LoanLoss, QuadraticIntensity, loan_loss
else:
    __getattr__, __dir__ = on_first_use(__name__)
