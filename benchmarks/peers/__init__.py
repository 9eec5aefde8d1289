"""Scripts that run in a peer's own environment. Each reads a job as JSON and prints its answer."""
