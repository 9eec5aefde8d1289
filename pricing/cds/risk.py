"""How the values of contracts move with their curves. A curve's spreads are its par spreads at its own nodes."""

import numpy as np

from pricing.cds.bootstrap import fit_hazards
from pricing.cds.market import Fields, Market
from pricing.cds.trade import Contracts
from pricing.cds.valuation import NO_SLOPES, WITH_SLOPES, Credits, Values, value, value_legs, values_in
from pricing.market.curves import CurveSet
from pricing.numerics.arrays import Floats, Integers, floats
from pricing.numerics.jit import kernel

BASIS_POINT = 1e-4
_FLAT = 1e-12  # After everyone has defaulted, a hazard moves nothing, and its slope is only rounding.


class SpreadRisk:
    """`spreads` has every node's par spread."""

    def __init__(self, market: Market, credits: Credits) -> None:
        self.market, self.credits, nodes = market, credits, credits.node_contracts
        self.spreads = value(market=market, credits=credits, contracts=nodes).par_spread
        self._at_par = (nodes.names, nodes.maturities, nodes.starts, self.spreads, nodes.order)

    def rebuilt(
        self, *, spreads: Floats | None = None, recovery_shift: Floats | float = 0.0, market: Market | None = None
    ) -> Credits:
        """Bootstrap again with what is given changed. A name that then has no curve gets NaN hazards."""
        (times, _, offsets), recoveries = self.credits.hazards, self.credits.recoveries + recovery_shift
        spreads = self.spreads if spreads is None else floats(spreads)
        hazards = _refit((market or self.market)[:], times, offsets, spreads, recoveries)
        return Credits(CurveSet(times, hazards, offsets), recoveries)

    def bucketed_cs01(self, contracts: Contracts) -> tuple[Floats, Integers]:
        """Return each upfront's slope in each spread of its curve, times a basis point, and the offsets of the runs.

        A node's spread depends only on the hazards up to it, so the chain rule is one back-substitution.
        """
        hazards, recoveries = self.credits
        return _spread_slopes(self.market[:], hazards[:], recoveries, self._at_par, contracts[:])

    def hazard_moves(self) -> CurveSet:
        """Return the slope of every hazard rate in a parallel move of its curve's spreads, times a basis point."""
        hazards, recoveries = self.credits
        nodes, jacobian, rows = value_legs(self.market[:], hazards[:], recoveries, self._at_par, WITH_SLOPES)
        return hazards._replace(rates=_parallel_moves(hazards.offsets, jacobian, rows, Values._make(nodes).annuity))


@kernel
def moved_upfronts(market: Fields, curves: Fields, spreads: Floats, recoveries: Floats, contracts: Fields) -> Floats:
    """Value the contracts after each move: a row of `spreads` by node, and of `recoveries` by name."""
    times, _, offsets = curves
    moves, names = recoveries.shape
    # Each move's curves pass for further names, so that one bootstrap cuts each node's contract once for all.
    all_times, all_offsets = np.empty(moves * times.size), np.zeros(moves * names + 1, np.int64)
    for move in range(moves):
        for k in range(times.size):
            all_times[move * times.size + k] = times[k]
        for name in range(1, names + 1):
            all_offsets[move * names + name] = move * times.size + offsets[name]
    hazards = _refit(market, all_times, all_offsets, spreads.ravel(), recoveries.ravel()).reshape(spreads.shape)
    upfronts = np.empty((moves, contracts[0].size))
    for move in range(moves):
        values = values_in(
            value_legs(market, (times, hazards[move], offsets), recoveries[move], contracts, NO_SLOPES)[0]
        )
        for i in range(values.upfront.size):
            upfronts[move, i] = values.upfront[i]
    return upfronts


@kernel
def _refit(market: Fields, times: Floats, offsets: Integers, spreads: Floats, recoveries: Floats) -> Floats:
    valid, coupons, safe = np.empty(recoveries.size, np.bool_), spreads.copy(), recoveries.copy()
    for name in range(valid.size):
        nodes = slice(offsets[name], offsets[name + 1])
        valid[name] = 0 <= recoveries[name] < 1 and (spreads[nodes] >= 0).all()
        if not valid[name]:
            coupons[nodes] = safe[name] = 0.0
    quotes = (times, coupons, np.zeros(times.size), coupons, offsets, safe, np.zeros(valid.size, np.int64))
    hazards = np.empty(times.size)
    fit_hazards(market, quotes, hazards, np.empty(times.size, np.int64), np.empty(times.size))
    for name in range(valid.size):
        if not valid[name]:
            hazards[offsets[name] : offsets[name + 1]] = np.nan
    return hazards


@kernel
def _parallel_moves(offsets: Integers, jacobian: Floats, rows: Integers, annuities: Floats) -> Floats:
    moves = np.zeros(annuities.size)
    for name in range(offsets.size - 1):
        first = offsets[name]
        for k in range(offsets[name + 1] - first):
            row, unmet = rows[first + k], annuities[first + k] * BASIS_POINT
            for earlier in range(k):
                unmet -= jacobian[row + earlier] * moves[first + earlier]
            moves[first + k] = unmet / jacobian[row + k] if abs(jacobian[row + k]) > _FLAT else 0.0
    return moves


@kernel
def _spread_slopes(
    market: Fields, curves: Fields, recoveries: Floats, at_par: Fields, contracts: Fields
) -> tuple[Floats, Integers]:
    """Replace slopes in hazards by slopes in spreads, through the node contracts that hedge them."""
    nodes, jacobian, rows = value_legs(market, curves, recoveries, at_par, WITH_SLOPES)
    _, slopes, offsets = value_legs(market, curves, recoveries, contracts, WITH_SLOPES)
    annuities, names, first_nodes = values_in(nodes).annuity, Contracts(*contracts).names, CurveSet(*curves).offsets
    for i in range(names.size):
        at, first = offsets[i], first_nodes[names[i]]
        for k in range(offsets[i + 1] - at - 1, -1, -1):
            row = rows[first + k]
            hedge = slopes[at + k] / jacobian[row + k] if abs(jacobian[row + k]) > _FLAT else 0.0
            for earlier in range(k):
                slopes[at + earlier] -= hedge * jacobian[row + earlier]
            slopes[at + k] = hedge * annuities[first + k] * BASIS_POINT
    return slopes, offsets
