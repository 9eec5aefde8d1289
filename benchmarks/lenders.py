"""A lender's book: contributions beside compiled plain Monte Carlo at the same error, and a million loans as a job."""

import json
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from baselines.loan_books import basel_correlation, plain_tail_losses
from benchmarks.measure import QUICK, Row, cpu_seconds, scaled, speed_up
from benchmarks.server import serve
from benchmarks.workloads import LENDERS_GRADES, LENDERS_SECTORS, lenders_book, lenders_loans
from pricing.collateral import CommonFactors, GroupFactors, LoanGroup, loan_portfolio_loss
from pricing.market.curves import Curve
from pricing.market.rates import RatesMarket
from pricing.numerics.arrays import Floats, floats

_LOANS, _SEEDS, _PLAIN_PATHS = 10_000, 3 if QUICK else 8, 100_000 if QUICK else 400_000
_RATE, _SEVERITY, _SHARE, _ERROR = 0.03, 0.45, 0.5, 0.02
_BOOKS, _JOB_PATHS = (5_000, 50_000) if QUICK else (100_000, 1_000_000), 256
# The median of a normal's absolute value.
_HALF_NORMAL = float(ndtri(0.75))


def run() -> Iterator[Row]:
    yield _contributions()
    yield from _jobs()


def _contributions() -> Row:
    """An error is the median of the loans' relative standard errors. Times are scaled to ours, or to 2% if less."""
    balances, grades, sectors = lenders_loans(_LOANS)
    chances, names = floats(LENDERS_GRADES)[grades], list(map(str, sectors))
    book = LoanGroup(
        balance=balances, maturity=5, default_probability=chances, loss_given_default=_SEVERITY, sector=names
    )
    market, factors = RatesMarket(discount=Curve.flat(_RATE)), CommonFactors(sectors=GroupFactors(share=_SHARE))
    shares, quantiles = list[Floats](), list[float]()

    def ours() -> None:
        found = loan_portfolio_loss(
            market=market, loans=[book], factors=factors, horizon=1, levels=[0.999], seed=len(shares)
        )
        shares.append(found.shortfall_contributions[0][0])
        quantiles.append(float(floats(found.tail[0].var)[0]))

    seconds, truth = min(cpu_seconds(ours) for _ in range(_SEEDS)), np.mean(shares, axis=0)
    error = float(np.median(np.std(shares, axis=0, ddof=1) / truth))

    terms, groups = [], sectors * len(LENDERS_GRADES) + grades
    for sector in range(LENDERS_SECTORS):
        for chance in LENDERS_GRADES:
            correlation = basel_correlation(chance)
            loadings = np.sqrt([correlation * (1 - _SHARE), correlation * _SHARE, 1 - correlation])
            terms.append([sector, ndtri(chance), -math.log1p(-chance), *loadings])
    arguments, random, runs = (
        (_SEVERITY * balances, groups, floats(terms), _RATE, np.mean(quantiles)),
        np.random.default_rng(0),
        [],
    )
    plain_tail_losses(*arguments, 1, random)
    plain_seconds = cpu_seconds(lambda: runs.append(plain_tail_losses(*arguments, _PLAIN_PATHS, random)))
    [(sums, beyond)] = runs
    plain_error = float(np.median(np.abs(sums / beyond / truth - 1))) / _HALF_NORMAL
    return speed_up(
        scaled("Contributions at 99.9% of 10,000 loans in ten sectors, to 2% or better", "fewer seeds and paths"),
        ours=seconds * max(error / _ERROR, 1) ** 2,
        theirs=plain_seconds * (plain_error / min(error, _ERROR)) ** 2,
        rival="compiled plain Monte Carlo",
        target=300,
        note=f"ours has {error:.1%} at default settings, and theirs {plain_error:.0%} in {plain_seconds:.2g} s; "
        f"the shortfalls differ by {abs(sums.sum() / beyond / truth.sum() - 1):.1%}",
    )


def _jobs() -> Iterator[Row]:
    options, runs = {"simulation": {"paths": _JOB_PATHS}, "levels": [0.99, 0.999]}, []
    with serve(workers=1) as server:
        for count in (100, *_BOOKS, _BOOKS[0]):  # The first loads the kernels, and a tenth runs on each side.
            server.wait_until_idle()
            body = json.dumps(lenders_book(count, **options), separators=(",", ":")).encode()
            seconds, megabytes, answer = server.measure("collateral-loss/portfolio", body, prefer="respond-async")
            assert f'"loans_priced":{count},'.encode() in answer[:4000]
            runs.append((seconds, megabytes))
    _, (before, _), (seconds, megabytes), (after, _) = runs
    growth = 2 * seconds / (before + after)
    label = scaled(f"{_BOOKS[1]:,} loans to named borrowers, as a job on {_JOB_PATHS:,} paths", "not a million")
    measured = f"{seconds:.3g} s, {growth:.1f}× that of a tenth of them; {megabytes:,.0f} MB"
    yield Row(label, measured, "12×; 1,000 MB", growth <= 12 and megabytes < 1000)
