"""Structural default models."""

OPERATIONS = ()
