"""The benchmark's runner. No test times anything."""

from benchmarks import page, parts
from benchmarks.measure import Row

ORDER = ["cds", "cva", "scaling"]


def row(workload, met=True):
    return Row(workload, "1 s", "2 s", met)


def test_writing_a_part_keeps_the_prose_and_the_other_parts():
    empty = f"Before.\n\n{page.START}\n{page.END}\n\nAfter.\n"
    untargeted = Row("sized", "1 s | 2 MB", "", True, ("Time", "Memory"))
    first = page.updated(empty, {"cva": [row("old")], "scaling": [untargeted]}, ORDER)
    second = page.updated(first, {"cva": [row("new", met=False)], "cds": [row("added")]}, ORDER)
    assert second.startswith("Before.\n")
    assert second.endswith("\nAfter.\n")
    assert [line for line in second.splitlines() if " s |" in line] == [
        "| added | 1 s | 2 s |",
        "| new | 1 s | 2 s, **missed** |",
        "| sized | 1 s | 2 MB |",
    ]
    assert "| Workload | Time | Memory |\n" in second
    assert page.updated(second, {}, ORDER) == second


def test_parts_are_the_modules_and_packages_that_can_run():
    found = set(parts.find())
    assert {"cds", "arithmetic", "costs", "service"} <= found
    assert not found & {"measure", "server", "workloads", "peers", "parts"}


def test_a_part_that_fails_ends_in_a_missed_row():
    [last] = parts.rows("workloads", quick=True)
    assert not last.met
    assert "failed" in last.measured
