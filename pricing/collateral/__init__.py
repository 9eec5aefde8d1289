"""Loss on collateralised loans whose default intensity is correlated with the collateral."""
