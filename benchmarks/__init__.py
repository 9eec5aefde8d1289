"""Speed and memory targets, measured beside the peers in one run."""
