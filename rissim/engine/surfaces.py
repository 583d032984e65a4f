"""The surfaces' hardware: off, waking, on or failed. They start off."""

from collections.abc import Callable, Generator

import numpy as np
import simpy

from rissim.model.arrays import Array, frozen
from rissim.model.clock import TICKS_PER_S, ticks
from rissim.scenario.ris_keys import Ris


class Surfaces:
    """`states`, `ready` and `failed` are as of the slot's start, or of the last switch."""

    def __init__(
        self,
        env: simpy.Environment,
        ris: Ris,
        log_event: Callable[[float, str, int], None],
    ) -> None:
        self._env = env
        self._log_event = log_event
        self._wake_ticks = ticks(ris.wake_delay_s)
        self._states = ["off"] * ris.count
        self._toggles = [0] * ris.count
        self._broken: set[int] = set()
        self._publish()

    def set_broken(self, ris: int, broken: bool) -> None:
        """Takes effect at the next slot's start."""
        if broken != (ris in self._broken):
            self._broken ^= {ris}
            self._log("ris_failed" if broken else "ris_repaired", ris)

    def begin_slot(self) -> None:
        if self._broken or "failed" in self._states:
            for ris, state in enumerate(self._states):
                if (state == "failed") != (ris in self._broken):
                    self._states[ris] = "off" if state == "failed" else "failed"
        if tuple(self._states) != self.states:
            self._publish()

    def switch(self, on: Array) -> Array:
        """Power exactly these surfaces, none of them failed. Returns which toggled."""
        toggled = on != self._powered
        if not np.count_nonzero(toggled):
            return toggled
        for ris in np.flatnonzero(toggled).tolist():
            self._toggles[ris] += 1
            self._states[ris] = "off" if not on[ris] else "waking" if self._wake_ticks else "on"
            self._log("ris_on" if on[ris] else "ris_off", ris)
            if self._states[ris] == "waking":
                self._env.process(self._wake(ris, self._toggles[ris]))
        self._publish()
        return toggled

    def _wake(self, ris: int, toggle: int) -> Generator[simpy.Event, None, None]:
        yield self._env.timeout(self._wake_ticks - 1)  # slot starts are rounded to a tick
        if self._toggles[ris] == toggle and self._states[ris] == "waking":
            self._states[ris] = "on"

    def _publish(self) -> None:
        self.states = tuple(self._states)
        states = np.array(self._states, str)
        self._powered = (states == "on") | (states == "waking")
        self.failed = frozen(states == "failed")
        self.ready = frozen(states == "on" if self._wake_ticks else ~self.failed)

    def _log(self, kind: str, ris: int) -> None:
        self._log_event(self._env.now / TICKS_PER_S, kind, ris)
