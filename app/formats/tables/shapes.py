"""What a request's schema says of its tables: where they are, and what each cell may hold."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from app.operations.maturity import MAX_YEARS

Path = tuple[str, ...]
Kind = Literal["number", "integer", "maturity", "date", "flag", "choice", "text", "block", "list"]

# The field that orders the nodes of a curve.
NODE_KEY = "maturity"
_KINDS: dict[Any, Kind] = {float: "number", int: "integer", date: "date", bool: "flag"}


@dataclass(frozen=True, eq=False)
class Shape:
    """A field. A block has `fields`, and a list has an `item`."""

    kind: Kind
    required: bool = True
    unit: str = ""
    choices: tuple[str, ...] = ()
    # The largest number, or the longest list.
    most: float = float("inf")
    fields: dict[str, "Shape"] = field(default_factory=dict)
    item: "Shape | None" = None
    model: type[BaseModel] | None = None
    # What a field that is left out stands for, if that is some value.
    default: Any = None

    @property
    def is_scalar(self) -> bool:
        return self.kind not in ("block", "list")

    @property
    def is_figure(self) -> bool:
        return self.kind in ("number", "integer", "maturity", "date")

    @property
    def is_curve(self) -> bool:
        """Whether it is a list of plain nodes by maturity, which a sheet can lay out with a column for each."""
        fields = self.item.fields if self.item else {}
        return NODE_KEY in fields and all(shape.is_scalar for shape in fields.values())

    @property
    def in_basis_points(self) -> bool:
        return self.unit.startswith("basis points")

    @property
    def is_money(self) -> bool:
        return "currency" in self.unit or self.unit.startswith("money")


MATURITY = Shape("maturity", most=MAX_YEARS)


@cache
def shape_of(model: type[BaseModel]) -> Shape:
    return Shape("block", fields={name: _field(info) for name, info in model.model_fields.items()}, model=model)


def tables(block: Shape, above: Path = ()) -> Iterator[tuple[Path, Shape]]:
    """Find each list that is not itself within a list. A list of options, such as calendars, is no table."""
    for name, shape in block.fields.items():
        if shape.item and shape.item.kind != "choice":
            yield (*above, name), shape
        yield from tables(shape, (*above, name))


def rivals(block: Shape, name: str) -> list[str]:
    """Return the fields that are other forms of `name`. A block that is left empty names them in its refusal."""
    assert block.model
    if name.endswith("_matrix"):
        return [name.removesuffix("_matrix")]
    for validator in block.model.__pydantic_decorators__.model_validators.values():
        with suppress(AttributeError, TypeError):
            try:
                validator.func(block.model.model_construct())
            except ValueError as error:
                listed = re.match(r"give exactly one of (.*);", str(error))
                if listed and name in (forms := listed[1].split(", ")):
                    return [form for form in forms if form != name]
    return []


def _field(info: FieldInfo) -> Shape:
    unit = info.json_schema_extra.get("x-unit", "") if isinstance(info.json_schema_extra, dict) else ""
    shape = _shape(info.annotation, list(info.metadata), info.is_required(), str(unit))
    return replace(shape, default=info.default) if shape.is_scalar and not shape.required else shape


def _shape(annotation: Any, marks: list[Any], required: bool, unit: str) -> Shape:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        nested = [inner for mark in arguments[1:] for inner in getattr(mark, "metadata", [mark])]
        return _shape(arguments[0], marks + nested, required, unit)
    if origin in (Union, UnionType):
        forms = [form for form in arguments if form is not NoneType]
        if set(forms) == {float, str}:
            return Shape("maturity", required, unit, most=MAX_YEARS)
        return _shape(forms[0], marks, required, unit)
    bounds = (getattr(mark, bound, None) for mark in marks for bound in ("le", "lt", "max_length"))
    most = min((bound for bound in bounds if isinstance(bound, int | float)), default=float("inf"))
    if origin in (list, tuple):
        return Shape("list", required, unit, most=most, item=_shape(arguments[0], [], True, unit))
    if origin is Literal:
        return Shape("choice", required, choices=tuple(map(str, arguments)))
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return Shape("block", required, fields=shape_of(annotation).fields, model=annotation)
    return Shape(_KINDS.get(annotation, "text"), required, unit, most=most)
