"""CIR++ and JCIR++ default intensities: transforms, calibration and paths."""

from typing import TYPE_CHECKING

from pricing._exports import on_first_use

__all__ = ["IntensityFit", "JumpCir", "calibrate_intensity"]

if TYPE_CHECKING:
    from pricing.intensity.public import IntensityFit, JumpCir, calibrate_intensity
else:
    __getattr__, __dir__ = on_first_use(__name__)
