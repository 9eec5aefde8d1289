"""Synthetic CDO tranches under a one-factor Gaussian copula."""
