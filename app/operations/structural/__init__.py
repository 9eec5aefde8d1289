"""Structural default models."""
