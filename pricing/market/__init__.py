"""Discount and survival curves."""
