"""An adjustment run backwards, as far as the weight that each value on each path has in it."""

import numpy as np

from pricing.exposure.netting.collateral import called, net_of_calls
from pricing.exposure.netting.net import NetValues, PathWeights
from pricing.exposure.pools import ValueWeights, add_rows
from pricing.exposure.risk.transfers import by_called_amount
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel


class NetWeights:
    """The derivatives of a sum over paths by some net values, at the nodes and at the delays, as they are gathered."""

    def __init__(self, net: NetValues, delayed: Floats) -> None:
        self._net, self._delayed, self._delays = net, delayed, net.valued.delays
        self._at_nodes, self._drawn = np.zeros(net.at_nodes.shape), np.zeros(delayed.shape)
        # What reaches the values or their changes otherwise than through the net value, and the calls likewise.
        self.by_value: Floats | float = 0.0
        self._by_change: Floats | float = 0.0
        self._by_call: Floats | float = 0.0

    def add_exposure(self, weights: PathWeights, losses: Floats, sign: float) -> Floats:
        """Add `losses` times the weighted net values that have this `sign`, by row of the grid.

        Return the derivatives by the log of each of `weights` at the nodes.
        """
        net, delays, size = self._net, self._delays, len(self._at_nodes)
        by_log, drawn = np.zeros(self._at_nodes.shape), weights.delayed(net.valued, delays)
        _add_weights(net.at_nodes, *weights.at_nodes, losses[:size], sign, self._at_nodes, by_log, np.arange(size))
        if not weights.slope:
            _add_weights(self._delayed, *drawn, losses[size:], sign, self._drawn, by_log, delays.valuations)
        elif delays.valuations.size:
            by_drawn = np.zeros(self._delayed.shape)
            _add_weights(self._delayed, *drawn, losses[size:], sign, self._drawn, by_drawn, drawn.rows)
            # Each run of paths keeps the sum of its weights.
            totals = _run_sums(by_drawn, delays.edges)
            before = weights.at_nodes.at(delays.valuations).gathered()
            by_drawn -= totals * _shares(drawn.table, delays.edges)
            self._by_change += weights.slope * by_drawn
            add_rows(by_drawn + totals * _shares(before, delays.edges), delays.valuations, by_log)
        if net.agreement and net.agreement.minimum_transfer:
            valued, stakes = net.valued, losses[:, None] * weights.at_nodes.gathered()
            calls, beyond = (valued.call_values, valued.call_rounds), net.at_nodes
            if net.margin:  # A flip can also carry a path past the initial margin that it was within.
                beyond = net_of_calls(net.agreement, valued.values, *calls)
                beyond -= net.margin.received[1:] if sign > 0 else -net.margin.posted[1:]
            self._by_call += by_called_amount(net.agreement, *calls, beyond, stakes, sign)
        return by_log

    def by_margin(self, sign: float) -> Floats:
        """Return the derivatives by the initial margin that is received (1) or posted (-1), at each call."""
        found = np.pad(-sign * self._at_nodes * (sign * self._net.at_nodes > 0), ((1, 0), (0, 0)))
        add_rows(-sign * self._drawn * (sign * self._delayed > 0), 1 + self._delays.valuations, found)
        return found

    def value_weights(self) -> list[ValueWeights]:
        """Return those of the close-outs, and then of any calls. This uses up what was gathered."""
        agreement, valued, delays, drawn = self._net.agreement, self._net.valued, self._delays, self._drawn
        sides = []
        if agreement:
            at_calls = self._by_call if agreement.minimum_transfer else -np.pad(self._at_nodes, ((1, 0), (0, 0)))
            at_calls = at_calls * (called(agreement, valued.call_values) != 0)
            drawn_calls = -drawn * (called(agreement, valued.delayed_call_values(delays)) != 0)
            sides.append(ValueWeights.joined(at_calls, delays.renumbered(1), drawn_calls))
        closeouts = ValueWeights.joined(self._at_nodes, delays, drawn)
        for own, more in ((closeouts.values, self.by_value), (closeouts.changes, self._by_change)):
            if isinstance(more, np.ndarray):
                own += more
        return [closeouts, *sides]


def _run_sums(values: Floats, edges: Integers) -> Floats:
    return np.repeat(np.add.reduceat(values, edges[:-1], axis=1), np.diff(edges), axis=1)


def _shares(weights: Floats, edges: Integers) -> Floats:
    return weights / np.maximum(_run_sums(weights, edges), 1e-290)


@kernel
def _add_weights(
    net: Floats,
    table: Floats,
    rows: Integers,
    losses: Floats,
    sign: float,
    by_net: Floats,
    by_log: Floats,
    nodes: Integers,
) -> None:
    for row in range(len(net)):
        values, weights, loss, of_net, of_log = net[row], table[rows[row]], losses[row], by_net[row], by_log[nodes[row]]
        for p in range(values.size):
            weight = loss * weights[p] if sign * values[p] > 0 else 0.0
            of_net[p] += weight
            of_log[p] += weight * values[p]
