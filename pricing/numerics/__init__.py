"""Numerical building blocks that know nothing of finance. All are internal."""
