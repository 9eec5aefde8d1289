"""Which table of a request a file is for."""

from typing import NamedTuple

from app.formats.tables.options import refuse_option
from app.formats.tables.shapes import Path, Shape, tables
from pricing.errors import FieldPath


class Target(NamedTuple):
    path: FieldPath
    shape: Shape
    # The block that the table is a field of.
    block: Shape

    @property
    def name(self) -> str:
        return str(self.path[-1])

    @property
    def dotted(self) -> str:
        return ".".join(map(str, self.path))


def find_target(request: Shape, name: str) -> Target:
    """`name` is a dotted path, which may lead through an item of a list, or else some steps of just one table's."""
    steps = tuple(name.strip().lower().replace("-", "_").replace("/", ".").strip(".").split("."))
    if target := _follow(request, steps):
        return target
    paths = [path for path, _ in tables(request)]
    matches = [path for path in paths if path[-len(steps) :] == steps]
    matches = matches or [path for path in paths if path[-1] == steps[-1] and _is_within(steps, path)]
    if len(matches) == 1 and (target := _follow(request, matches[0])):
        return target
    if matches := matches or [path for path in paths if path[: len(steps)] == steps]:
        raise refuse_option(name, f"say which table: {' or '.join(map('.'.join, matches))}", "unknown_field")
    known = f"its tables are {', '.join(map('.'.join, paths))}" if paths else "it has none"
    raise refuse_option(name, f"this operation has no such table; {known}", "unknown_field")


def _is_within(steps: Path, path: Path) -> bool:
    remaining = iter(path)
    return all(step in remaining for step in steps)


def _follow(request: Shape, steps: Path) -> Target | None:
    shape, block, path = request, request, list[str | int]()
    for step in steps:
        if shape.item and step.isascii() and step.isdigit() and len(step) < 9:
            shape = shape.item
            path.append(int(step))
        elif step in shape.fields:
            shape, block = shape.fields[step], shape
            path.append(step)
        else:
            return None
    is_table = shape.item and shape.item.kind != "choice" and isinstance(path[-1], str)
    return Target(tuple(path), shape, block) if is_table else None
