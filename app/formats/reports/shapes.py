"""What a report needs to know of a request's or a result's schema."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pydantic import BaseModel

from app.operations.schema import Estimate, Fault


@dataclass(frozen=True, eq=False)
class Shape:
    """A field: an object if it has `fields`, a list if it has an `item`, and otherwise a single value."""

    name: str
    description: str = ""
    unit: str = ""
    required: bool = False
    # Whether it can be a bare number, or text, or an estimate. Some fields can be two of these.
    number: bool = False
    text: bool = False
    estimate: bool = False
    fault: bool = False
    fields: Mapping[str, "Shape"] = field(default_factory=dict)
    item: "Shape | None" = None

    @property
    def is_table(self) -> bool:
        return bool(self.item and self.item.fields)

    def at(self, *steps: str) -> "Shape":
        shape = self
        for step in steps:
            shape = (shape.item or shape).fields.get(step) or Shape(step)
        return shape


@cache
def shape_of(model: type[BaseModel]) -> Shape:
    schema = model.model_json_schema()
    return _Schema(schema.get("$defs", {})).shape("", schema, required=True, units={})


@dataclass(frozen=True)
class _Schema:
    definitions: dict[str, Any]

    def shape(self, name: str, rule: dict[str, Any], *, required: bool, units: dict[str, str]) -> Shape:
        """`units` are those of the fields around this one, to which a unit such as "that of the loss" refers."""
        forms = self._forms(rule)
        types, titles = {form.get("type") for form in forms}, {form.get("title") for form in forms}
        unit = rule.get("x-unit", "")
        if unit.startswith("that of the "):
            unit = next((known for other, known in units.items() if other.endswith(unit.split()[-1])), "")
        description = rule.get("description", "").partition(" Unit: ")[0]
        required = required and "null" not in types

        objects = [form for form in forms if "properties" in form and form.get("title") != Estimate.__name__]
        rules = {key: inner for form in objects for key, inner in form["properties"].items()}
        needed = {key for form in objects for key in form.get("required", ())}
        own_units = {key: inner["x-unit"] for key, inner in rules.items() if "x-unit" in inner}
        units = units | {key: known for key, known in own_units.items() if not known.startswith("that of")}
        fields = {key: self.shape(key, inner, required=key in needed, units=units) for key, inner in rules.items()}

        items = next((form.get("items", {}) for form in forms if form.get("type") == "array"), None)
        inherited = {"x-unit": unit, "description": description}
        return Shape(
            name,
            description,
            unit,
            required,
            number=bool(types & {"number", "integer"}),
            text="string" in types,
            estimate=Estimate.__name__ in titles,
            fault=Fault.__name__ in titles,
            fields=fields,
            item=None if items is None else self.shape(name, items | inherited, required=required, units=units),
        )

    def _forms(self, rule: dict[str, Any]) -> list[dict[str, Any]]:
        if "$ref" in rule:
            return self._forms(self.definitions[rule["$ref"].rpartition("/")[2]])
        choices = rule.get("anyOf") or rule.get("oneOf")
        return [form for choice in choices for form in self._forms(choice)] if choices else [rule]
