"""What a base station draws, for the RF chains that are on and the power that they radiate."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol


class PowerModel(Hashable, Protocol):
    def power_w(self, chains: int, radiated_w: float) -> float:
        """While it sends. `radiated_w` is the sum over the chains."""

    def idle_w(self, chains: int) -> float:
        """In a symbol with nothing to send."""


@dataclass(frozen=True)
class ChainPower:
    """base_w + m (chain_w + p^pa_exponent / pa_efficiency), if m chains radiate p watts each.

    An exponent of 1 is EARTH's model (Auer et al. 2011) and TR 38.864's. Peschiera et al.
    (arXiv:2505.15445) have 0.75.
    """

    base_w: float
    chain_w: float
    pa_efficiency: float
    pa_exponent: float
    idle_base_w: float
    idle_chain_w: float

    def power_w(self, chains: int, radiated_w: float) -> float:
        amplifiers_w = chains * (radiated_w / chains) ** self.pa_exponent / self.pa_efficiency
        return self.base_w + chains * self.chain_w + amplifiers_w

    def idle_w(self, chains: int) -> float:
        return self.idle_base_w + chains * self.idle_chain_w


def amplifier_w(model: PowerModel, chains: int, radiated_w: float) -> float:
    """The part of the draw that is due to radiating."""
    return model.power_w(chains, radiated_w) - model.power_w(chains, 0.0)
