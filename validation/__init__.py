"""The validation report: the papers' and the peers' figures beside ours, with a verdict on each."""
