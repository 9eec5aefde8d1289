"""Exposure, CVA and DVA of a netting set."""

from app.operations.exposure.cube import EXPOSURE_CUBE
from app.operations.exposure.netting_set import NETTING_SET

OPERATIONS = (NETTING_SET, EXPOSURE_CUBE)
