"""Exposure, CVA and DVA of a netting set."""
