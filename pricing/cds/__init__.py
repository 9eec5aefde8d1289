"""Single-name credit default swaps: schedules, legs, bootstrap, value and risk."""
