"""Spreadsheets in, and reports out."""
