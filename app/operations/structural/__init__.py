"""Structural default models."""

from app.operations.structural.calibrate import CALIBRATE
from app.operations.structural.default_probability import DEFAULT_PROBABILITY
from app.operations.structural.portfolio import PORTFOLIO
from app.operations.structural.spreads import SPREADS

OPERATIONS = (DEFAULT_PROBABILITY, CALIBRATE, PORTFOLIO, SPREADS)
