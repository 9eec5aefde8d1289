"""CIR++ and JCIR++ default intensities: transforms, calibration and paths."""
