"""What CDS, and a counterparty with an intensity, add to the plan of a netting set: names, links and work."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from pricing.cds.bumps import bumped_credits
from pricing.cds.periods import CLOSES
from pricing.exposure.dates import first_from
from pricing.exposure.measures.counterparty import CounterpartyLink, IntensityLink
from pricing.exposure.measures.terms import ExposureTerms
from pricing.exposure.netting.simulated import NettingSet
from pricing.exposure.products.cds import name_lives
from pricing.exposure.products.product import Product
from pricing.exposure.scenarios.economy import Economy
from pricing.exposure.scenarios.market import ExposureMarket
from pricing.exposure.scenarios.named_market import NamedMarket
from pricing.exposure.valuers.cds import BLOCK_PERIODS
from pricing.exposure.valuers.cds_book import cds_by_name
from pricing.exposure.valuers.trades import BookedTrades
from pricing.intensity.paths import steps_needed
from pricing.market.timeline import Timeline
from pricing.numerics.arrays import Floats, floats
from pricing.review import Review

# Terms, as `ValuerSize` counts them: of an intensity's step on a path, of mixing in another's normals, and of a stream.
_STEP, _MIX, _STREAM = 4.0, 0.4, 5e4
_CALIBRATION = 1e7
# A name's terms for a path, a batch and a pool: from a row that is read, nothing, a row that is built, and its periods.
_PLAIN = np.array([[9, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1.5e4, 250]])
_LINKED = np.array([[45, 0, 0, 0], [0, 0, 0, 0], [0, 0, 8e4, 1000]])
# Numbers that are held: for a row of a table, for a period while one is built, and for a block under a copula.
_ROW_NUMBERS, _PERIOD_NUMBERS, _LINKED_NUMBERS = 200, 150, 5e6


def named_market(
    market: ExposureMarket, timeline: Timeline, held: Iterable[Product], new: Sequence[Product] = (), *, linked: bool
) -> ExposureMarket:
    """Return the market whose economy has the names that these trades need. `linked` is for an `IntensityLink`."""
    if not (market.names or linked):
        return market
    terms = {own.name: getattr(market, own.name) for own in fields(ExposureMarket)}
    return NamedMarket(**terms, lives=name_lives(timeline, held, new), linked=linked)


def check_names(economy: Economy, review: Review) -> None:
    if economy.names:
        economy.names.check(review)


def with_links(
    terms: ExposureTerms, economy: Economy, books: Sequence[tuple[BookedTrades, int]], review: Review
) -> ExposureTerms:
    """Resolve a counterparty's links, and move each name that it holds for the risk.

    Each of its netting sets comes with the number of its trades that are not new.
    """
    if not (names := economy.names):
        return terms
    each = [(name, min(own) < held) for book, held in books for name, own in cds_by_name(book).items()]
    if isinstance(link := terms.wrong_way, IntensityLink):
        with review.at("wrong_way"):
            terms = replace(terms, wrong_way=link.resolve(economy, terms.parties, [*dict(each)], review))
    bumped, held = [], {name for name, is_held in each if is_held and terms.bumps}
    for name in filter(held.__contains__, names.members):
        if credit := next(bumped_credits(names.fits[name], names.market)).credit:
            bumped.append(replace(names.members[name], credit=credit))
        else:
            review.warn("It has no CS01: a bumped curve cannot be built.", "market", "names", names.rows[name])
    return replace(terms, bumped_names=bumped)


def rough_name_terms(names: int, nodes: float, sides: int, link: object) -> float:
    """Count a path's terms for a set with CDS on so many names, before it is booked."""
    linked = isinstance(link, IntensityLink) and (link.copula or link.links)
    return names * nodes * (3 * _STEP + sides * (_PLAIN[0, 0] + bool(linked) * 1.5 * _LINKED[0, 0]))


class NameWork(NamedTuple):
    """What names add to a simulation. Terms are for a path, a batch and a pool.

    `work` has rows for drawing, valuing, measuring and all the main figures. The others are the terms of valuing each
    CDS `alone`, of `moving` one name, and of `renewing` them all in another economy. A path holds so many `cells`, and
    the tables so many numbers that are `kept`. `builds` has the terms of making each name's on each side, and of each
    calibration.
    """

    work: Floats = np.zeros((4, 3))
    alone: Floats = np.zeros(3)
    moving: Floats = np.zeros(3)
    renewing: Floats = np.zeros(3)
    cells: float = 0.0
    kept: float = 0.0
    builds: Sequence[float] = ()

    @classmethod
    def of(cls, netted: NettingSet, economy: Economy, terms: ExposureTerms) -> "NameWork":
        if not (names := economy.names):
            return cls()
        link = terms.wrong_way if isinstance(terms.wrong_way, CounterpartyLink) else None
        traded, dates, sides = cds_by_name(netted.all_trades), netted.dates, len(netted.valuations)
        simulated = [names.members[name] for name in traded] + ([link.name] if link else [])
        rates = [steps_needed(own.sketch, own.horizon, converged=True) + 10 * own.sketch.jump_rate for own in simulated]
        steps = [dates.size + dates[-1] * rate for rate in rates]
        mixed = np.count_nonzero(names.correlation[economy.factors :], axis=1).max(initial=1)
        drawing = floats([_STEP * sum(steps) + _MIX * mixed * dates.size * len(steps), _STREAM * len(steps), 0])
        valuing, builds, alone, passing, fates = (
            np.zeros(3),
            list[float](),
            np.zeros(3),
            0.0,
            len(terms.fits) * bool(link),
        )
        linking, kept = floats([_STEP * steps[-1] + 4 * fates * terms.grid.size, 0, 0]) * bool(link), 0.0
        for name, trades in traded.items():
            rows = sides * first_from(terms.grid.nodes.times, [own.contract.maturity for own in trades.values()])
            periods = np.unique(np.concatenate([own.periods[:, CLOSES] for own in trades.values()]).round(9)).size
            whole = floats([1, 0, 1, periods]) * rows.max()
            each = np.array([rows.sum(), 0, rows.sum(), rows @ [len(own.periods) for own in trades.values()]])
            is_linked = link and name in link.copulas
            valuing[0] += (_PLAIN @ whole)[0]
            builds += [(_PLAIN @ whole)[2] / sides] * sides
            passing = max(
                passing, _PERIOD_NUMBERS * min(whole[3], BLOCK_PERIODS + periods) + _LINKED_NUMBERS * bool(is_linked)
            )
            linking += fates * _LINKED @ whole if is_linked else 0.0
            alone += (_LINKED if is_linked else _PLAIN) @ each
            kept += _ROW_NUMBERS * rows.max() * (1 + len(netted.trade_sets) * bool(terms.bumped_names))
        builds += [_CALIBRATION] * sum(not own.given for own in simulated)
        work = floats([drawing, valuing, linking, drawing + valuing + linking])
        moving = (drawing + 2 * (valuing + linking)) / max(len(traded), 1) + (4 * sides * terms.grid.size, 0, 0)
        cells = dates.size * (3.3 * len(steps) + mixed) + 2 * max(steps) + terms.grid.size * sides * (4 + 4 * fates)
        return cls(work, alone, moving, linking + floats([0, 0, sum(builds)]), cells, kept + passing, builds)
