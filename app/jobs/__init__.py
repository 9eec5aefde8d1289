"""Durable background jobs, on DBOS."""
