"""A station's power model: the built-in one from the keys of [bs], or the user's own class."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rissim.errors import InputError
from rissim.model.radio_power import ChainPower, PowerModel, amplifier_w
from rissim.model.units import dbm_to_w
from rissim.scenario.plugins import build, load_object
from rissim.scenario.sections import BUILT_IN_POWER, BaseStation

_MOST_W = 1e9
_CHECKED_SHARES = np.r_[0, np.geomspace(1e-4, 1, 25)]  # of the power budget


class StationPower:
    """A `model`, and what it gives with every chain on.

    Attributes:
        circuit_w: While sending, without the amplifiers.
        idle_w: In a symbol with nothing to send.
        full_amplifier_w: What the amplifiers add at full power.
        pa_efficiency: At full power.
        is_linear: Whether the numbers above describe it completely.
    """

    def __init__(self, bs: BaseStation) -> None:
        self._chains = chains = bs._chain_count
        self.max_power_w = dbm_to_w(bs.max_power_dbm)
        is_built_in = bs.power_model == BUILT_IN_POWER
        self.model: PowerModel = _built_in(bs) if is_built_in else _own(bs)
        self.is_linear = is_built_in and bs.pa_exponent == 1 and not bs._can_mute
        self.circuit_w = self.model.power_w(chains, 0.0)
        self.idle_w = self.model.idle_w(chains)
        self.pa_efficiency = bs.pa_efficiency
        if not self.is_linear:
            drawn_w = amplifier_w(self.model, chains, self.max_power_w)
            self.pa_efficiency = self.max_power_w / max(drawn_w, 1e-6 * self.max_power_w)
        self.full_amplifier_w = self.max_power_w / self.pa_efficiency

    def amplifier_w(self, radiated_w: float) -> float:
        if self.is_linear:
            return radiated_w / self.pa_efficiency
        return amplifier_w(self.model, self._chains, radiated_w)


def _built_in(bs: BaseStation) -> ChainPower:
    base_w = dbm_to_w(bs.circuit_power_dbm)
    idle = (base_w, bs.antenna_power_w)
    if bs.sleep_power_w != "never":
        idle = (bs.sleep_power_w, bs.antenna_sleep_power_w)
    return ChainPower(base_w, bs.antenna_power_w, bs.pa_efficiency, bs.pa_exponent, *idle)


@dataclass(frozen=True, eq=False)
class _OwnModel:
    """Checks each value that the user's class gives."""

    name: str
    _own: Any

    def power_w(self, chains: int, radiated_w: float) -> float:
        return self._call("power_w", int(chains), float(radiated_w))

    def idle_w(self, chains: int) -> float:
        return self._call("idle_w", int(chains))

    def _call(self, method: str, *arguments: float) -> float:
        try:
            drawn_w = getattr(self._own, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise self.fault(
                method, arguments, f"raised {type(error).__name__}: {error}"
            ) from error
        if not (isinstance(drawn_w, Real) and 0 <= float(drawn_w) <= _MOST_W):
            wanted = f"must be one number of watts, from 0 to {_MOST_W:.0e}, not {drawn_w!r:.60}"
            raise self.fault(method, arguments, wanted)
        return float(drawn_w)

    def fault(self, method: str, arguments: tuple[float, ...], words: str) -> InputError:
        call = f"{method}({', '.join(f'{value:.4g}' for value in arguments)})"
        return InputError(f"bs.power_model {self.name!r}: {call} {words}")


def _own(bs: BaseStation) -> PowerModel:
    name = f"bs.power_model {bs.power_model!r}"
    own = build(load_object(bs.power_model), {}, name, "power_w")
    if not all(callable(getattr(own, method, None)) for method in ("power_w", "idle_w")):
        raise InputError(f"{name} needs the methods power_w(chains, radiated_w) and idle_w(chains)")
    model = _OwnModel(bs.power_model, own)
    last_w = 0.0
    for radiated_w in _CHECKED_SHARES * dbm_to_w(bs.max_power_dbm):
        arguments = bs._chain_count, radiated_w
        drawn_w = model.power_w(*arguments)
        if drawn_w < radiated_w * (1 - 1e-9):
            raise model.fault("power_w", arguments, f"is {drawn_w:.4g} W, less than it radiates")
        if drawn_w < last_w * (1 - 1e-9):
            raise model.fault("power_w", arguments, "falls as the radiated power rises")
        last_w = drawn_w
    return model
