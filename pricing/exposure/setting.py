"""What a simulation of a netting set is given, and the dates that follow from it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pricing.exposure.cancellable import Training
from pricing.exposure.dates import TOLERANCE, Valuations, first_after, merged
from pricing.exposure.economy import Economy
from pricing.exposure.measures import Terms
from pricing.exposure.trades import Cancellation, Swaption, Trades
from pricing.numerics.arrays import Floats
from pricing.numerics.lazy import cached_property

Fixings = Literal["simulated", "bridged"]
FEW_FIXINGS = 250


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """The last `new_count` of `all_trades` are new. `fixings` of None simulates them if they are few."""

    economy: Economy
    all_trades: Trades
    terms: Terms
    training: Training
    new_count: int = 0
    deltas: bool = False
    fixings: Fixings | None = None

    @cached_property
    def trade_sets(self) -> list[Trades]:
        """The netting set, and then the new trades if there are any."""
        numbers = self.all_trades.numbers
        first_new = len(numbers) - self.new_count
        return [self.all_trades.only(part) for part in (numbers[:first_new], numbers[first_new:]) if part]

    @cached_property
    def valuations(self) -> tuple[Valuations, ...]:
        """The close-outs, and then the calls if there is collateral."""
        times, agreement = self.terms.parties.times, self.terms.agreement
        return agreement.valuations(times) if agreement else (Valuations.at(times),)

    @cached_property
    def dates(self) -> Floats:
        """The dates of the paths."""
        closeouts, needed = self.valuations[0], [valuations.times for valuations in self.valuations]
        for right in self.all_trades.rights.values():
            if isinstance(right, Cancellation):
                needed.append(right.dates)
            elif right.expiry <= closeouts.times[-1] and (
                closeouts.withholds or (isinstance(right, Swaption) and right.physical)
            ):
                needed.append(np.array([right.expiry]))
        return merged(*needed, self._fixings if self.simulates_fixings else [])

    @cached_property
    def simulates_fixings(self) -> bool:
        return self.fixings == "simulated" if self.fixings else self._fixings.size <= FEW_FIXINGS

    @cached_property
    def _fixings(self) -> Floats:
        flows = self.all_trades.flows
        fixings = merged(flows.fixings[flows.floating])
        return fixings[: first_after(fixings, self.valuations[0].times[-1] - TOLERANCE)]
