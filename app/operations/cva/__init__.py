"""The `cva/*` operations."""
