"""The `base_correlation` block, which `cdo/implied-correlation` returns and `cdo/tranches` takes."""

from itertools import pairwise
from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.operations.cdo.pool import OF_POOL
from app.operations.operation import Review
from app.operations.schema import DECIMAL, OPTIONAL, Input, Output, quantity
from pricing.cdo import base_correlation as model
from pricing.cdo.capped import Numerics
from pricing.cdo.cost import loss_distribution_cost
from pricing.cdo.distribution import LossDistribution
from pricing.cdo.family import Family
from pricing.cdo.pool import Pool
from pricing.errors import require, within
from pricing.numerics.arrays import Floats, floats
from pricing.numerics.lazy import cached_property

PLACE = ("copula", "base_correlation")
_OF_INDEX = "decimal, of the index's original notional"


class BaseCorrelationNode(Input):
    detachment: float = quantity("Of the index's base tranche.", _OF_INDEX, gt=0, le=1)
    correlation: float = quantity("That base tranche's correlation.", DECIMAL, ge=0, le=0.9999)
    loss_share: float | None = quantity(
        "Its share of the index's expected loss, for the `tranche_loss` mapping.", DECIMAL, ge=0, le=1, **OPTIONAL
    )


class BaseCorrelation(Input):
    """Correlation by strike: linear between nodes, and flat beyond them."""

    nodes: list[BaseCorrelationNode] = Field(description="In any order.", min_length=1, max_length=50)
    expected_loss: float | None = quantity(
        "The index's, from now to its maturity, not discounted.", _OF_INDEX, ge=1e-12, le=1, **OPTIONAL
    )
    settled_loss: float = quantity("What the index has already lost.", _OF_INDEX, default=0.0, ge=0, lt=1)
    mapping: Literal["expected_loss", "tranche_loss", "none"] | None = Field(
        description="Which strike of this pool stands for one of the index: the same multiple of `expected_loss`, the "
        "one with the same share of expected loss below it, or the same strike. The default is the first if "
        "`expected_loss` is given, and else the last.",
        **OPTIONAL,
    )


class MappedBaseCorrelation(Output):
    detachment: float = quantity("The strike of this pool that the node stands for.", OF_POOL)
    correlation: float = quantity("As given.", DECIMAL)


def warn_of_arbitrage(tranches: list[dict[str, Any]], review: Review) -> None:
    for row, figures in enumerate(tranches):
        if figures["arbitrage"]:
            review.warn(f"The base correlations imply arbitrage: {', '.join(figures['arbitrage'])}.", "tranches", row)


class MappedCurve:
    """A base-correlation curve on one pool. The mapping can be slow, so it waits until it is needed."""

    def __init__(self, block: BaseCorrelation, family: Family, pool: Pool, maturity: float, numerics: Numerics) -> None:
        self._block, self._family, self._pool, self._maturity = block, family, pool, maturity
        self._mapping = block.mapping or ("none" if block.expected_loss is None else "expected_loss")
        rows = sorted(range(len(block.nodes)), key=lambda row: block.nodes[row].detachment)
        self._nodes = [block.nodes[row] for row in rows]
        self.correlations = floats([node.correlation for node in self._nodes])
        with within(*PLACE):
            self._check(rows)
        by_share = self._mapping == "tranche_loss"
        self._distribution = LossDistribution(pool=pool, numerics=Numerics(cells=numerics.cells)) if by_share else None

    def seconds(self) -> float:
        if self._distribution is None:
            return 0.0
        copula = self._family.flat(self.correlations.max(), self._pool.size)
        cost = loss_distribution_cost(self._distribution, copula, floats(self._maturity))
        return len(self._nodes) * (cost.seconds + copula.setup_seconds)

    @cached_property
    def strikes(self) -> Floats:
        block, pool, own = self._block, self._pool, floats([node.detachment for node in self._nodes])
        if self._distribution is not None:
            copulas = [self._family.flat(correlation, pool.size) for correlation in self.correlations]
            shares = floats([node.loss_share for node in self._nodes])  # type: ignore[arg-type]
            mapped = model.by_tranche_loss(
                shares=shares, copulas=copulas, distribution=self._distribution, pool=pool, time=self._maturity
            )
            detail = "on this pool the nodes change places under tranche_loss; use expected_loss"
            require((np.diff(mapped) >= 0).all(), detail, *PLACE, "mapping")
            return mapped
        if self._mapping == "none" or block.expected_loss is None:
            return own
        return model.by_expected_loss(
            strikes=own,
            index_loss=block.expected_loss,
            index_settled=block.settled_loss,
            pool=pool,
            time=self._maturity,
        )

    def at(self, strikes: list[float]) -> Floats:
        return np.interp(strikes, self.strikes, self.correlations)

    def warn_of_extrapolation(self, strikes: list[float], review: Review) -> None:
        pool, low, high = self._pool, self.strikes[0], self.strikes[-1]
        matter = [strike for strike in strikes if pool.lost < strike < pool.lost + pool.losses.most]
        if outside := [f"{strike:g}" for strike in matter if not low - 1e-9 <= strike <= high + 1e-9]:
            detail = f"On this pool the curve runs from {low:.4g} to {high:.4g}, and is held flat for"
            review.warn(f"{detail} {', '.join(outside[:10])}.", *PLACE)

    def _check(self, rows: list[int]) -> None:
        block = self._block
        for before, row in pairwise(rows):
            apart = block.nodes[row].detachment - block.nodes[before].detachment > 1e-9
            require(apart, f"entry {before} has the same detachment; keep one", "nodes", row, "detachment")
        needed = f"is required by the mapping {self._mapping}"
        if self._mapping == "expected_loss":
            require(block.expected_loss is not None, needed, "expected_loss", code="missing_field")
            above = self._nodes[0].detachment > block.settled_loss
            require(above, "must be above `settled_loss`", "nodes", rows[0], "detachment")
        for row in rows if self._mapping == "tranche_loss" else ():
            require(block.nodes[row].loss_share is not None, needed, "nodes", row, "loss_share", code="missing_field")
