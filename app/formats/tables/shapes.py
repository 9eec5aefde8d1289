"""What the description of an upload's form needs."""

from app.formats.shapes import Shape, shape_of
from app.formats.tables.targets import tables

__all__ = ["Shape", "shape_of", "tables"]
