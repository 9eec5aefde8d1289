"""Run the named benchmarks, or all, and print a table. The exit status is 1 if a target is missed."""

import importlib
import os
import sys

from threadpoolctl import threadpool_limits

BENCHMARKS = ("cds", "cva", "exposure", "cdo", "loans", "structural", "books", "service")


def main(names: list[str]) -> int:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    cores = os.sched_getaffinity(0)
    print("| Workload | Measured | Target |\n|---|---|---|")
    missed = False
    for name in names or BENCHMARKS:
        benchmark = importlib.import_module(f"benchmarks.{name}")
        os.sched_setaffinity(0, cores if name in ("books", "service") else {max(cores)})
        with threadpool_limits(1):
            for row in benchmark.run():
                print(f"| {row.workload} | {row.measured} | {row.target}{'' if row.met else ', missed'} |", flush=True)
                missed |= not row.met
    return int(missed)


sys.exit(main(sys.argv[1:]))
