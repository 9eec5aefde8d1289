"""Merton, Black-Cox, and Black-Cox with jumps."""
