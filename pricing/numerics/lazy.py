"""`cached_property` as Python has it from 3.12 on.

Python 3.11 holds one lock for all objects with a given property, so threads that work on different requests or chunks
would wait for each other.
"""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property:
        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, owner: Any, _type: object = None) -> Any:
            if owner is None:
                return self
            return vars(owner).setdefault(self._compute.__name__, self._compute(owner))
