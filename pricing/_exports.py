"""A package's public names load on first use, so that importing one of its modules does not load all the others."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return the package's `__getattr__` and `__dir__`, which find its `__all__` in its module `public`."""
    names = sys.modules[package].__all__

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.public"), name)

    return find, lambda: list(names)
