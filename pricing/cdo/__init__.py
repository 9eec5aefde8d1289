"""Synthetic CDO tranches and default baskets under factor copulas."""
