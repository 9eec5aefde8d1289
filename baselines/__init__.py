"""Plain, slow implementations. Tests check the tuned engines against them, and benchmarks time them."""
