"""Durable background jobs: a queue in SQLite or PostgreSQL, and the workers that share it."""
