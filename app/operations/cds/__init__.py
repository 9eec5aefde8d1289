"""The `cds/*` operations."""
