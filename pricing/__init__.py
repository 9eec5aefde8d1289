"""Stateless credit-risk mathematics. Rates are decimals and times are years."""
