"""A floored loan in a book of 100,000, beside the paper's formulas under `quad`, which have no floor to compute."""

from collections.abc import Iterator

import numpy as np

from baselines.loans import paper_moments
from benchmarks.measure import Row, best_seconds, speed_up
from pricing.collateral.loans import Book, losses
from pricing.market.curves import Curve

_LOANS, _SAMPLE, _RATE = 100_000, 500, 0.01
_RANGES = {
    "balance": (50, 150),
    "maturity": (0.5, 10),
    "collateral": (50, 200),
    "recovery": (0.4, 0.9),
    "drift": (-0.02, 0.05),
    "volatility": (0.05, 0.4),
    "initial": (-0.05, 0.05),
    "alpha": (0.05, 0.3),
    "beta": (-0.01, 0.01),
    "kappa": (0.1, 10),
    "sigma": (0.02, 0.2),
    "correlation": (-1, 1),
}


def run() -> Iterator[Row]:
    random, discount = np.random.default_rng(0), Curve.flat(_RATE)
    columns = {name: random.uniform(*bounds, _LOANS) for name, bounds in _RANGES.items()}
    book = Book(**columns)
    sample = [{name: float(values[i]) for name, values in columns.items()} for i in range(_SAMPLE)]
    paper = np.array([paper_moments(loan, _RATE) for loan in sample])
    unfloored = losses(book=book, discount=discount, floor_at_zero=False).expected_loss[:_SAMPLE]
    gap = np.abs((unfloored - paper[:, 1]) / paper[:, 0] / columns["balance"][:_SAMPLE]).max()
    yield speed_up(
        "A floored loan in a book of 100,000, two moments",
        ours=best_seconds(lambda: losses(book=book, discount=discount), repeats=7) / _LOANS,
        theirs=best_seconds(lambda: [paper_moments(loan, _RATE) for loan in sample], repeats=7) / _SAMPLE,
        rival="`quad`",
        target=100,
        note=f"unfloored, they agree to {gap:.0e} of balance × PD",
    )
