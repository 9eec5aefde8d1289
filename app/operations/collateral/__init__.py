"""Loss on collateralised loans."""
