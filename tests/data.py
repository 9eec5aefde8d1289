"""Reference values, and the examples."""

import json
import re
from pathlib import Path

import pytest

from app.operations.calculation import Calculation
from app.operations.catalogue import OPERATIONS

ROOT = Path(__file__).resolve().parent.parent


def reference(file):
    return json.loads((ROOT / "tests" / "reference" / f"{file}.json").read_text())["cases"]


def each_case(file, pattern=""):
    """Run a test on the `inputs` and `expected` of each case whose name matches."""
    cases = [
        pytest.param(case["inputs"], case["expected"], id=name)
        for name, case in reference(file).items()
        if re.match(pattern, name)
    ]
    assert cases
    return pytest.mark.parametrize(("inputs", "expected"), cases)


def example(operation, name="basic"):
    return json.loads((ROOT / "examples" / operation / f"{name}.json").read_text())


def changed(request, **changes):
    """Set fields of a request: `trade__side="sell"`, `names__0__loading=0.5`. A value of ... removes the field."""
    request = json.loads(json.dumps(request))
    for path, value in changes.items():
        *parents, last = (int(step) if step.isdigit() else step for step in path.split("__"))
        target = request
        for step in parents:
            target = target[step] if isinstance(step, int) else target.setdefault(step, {})
        if value is ...:
            del target[last]
        else:
            target[last] = value
    return request


def calculate(operation, request):
    """Run a request in this process, and return the result as a caller would see it."""
    return json.loads(Calculation(OPERATIONS[operation], json.dumps(request)).run())
