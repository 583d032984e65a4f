"""A service target: limits on drops, outage, delay or throughput, which hold at every load."""

import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rissim.errors import InputError, did_you_mean
from rissim.results.formatting import QUANTITIES
from rissim.scenario import Scenario

_WORDS = {
    "drop_fraction": "{} of the bits dropped",
    "outage_fraction": "{} outage",
    "delay_p95_s": "95% of the bits delivered within {}",
    "upt_mean_bps": "a mean user-perceived throughput of {}",
    "upt_p5_bps": "a 5th-percentile user-perceived throughput of {}",
}


class Limit(NamedTuple):
    metric: str
    value: float

    @property
    def sign(self) -> int:
        """1 if more is better, and otherwise -1."""
        return 1 if self.metric.startswith("upt_") else -1

    def slack(self, measured: float) -> float:
        """In the metric's unit. It is negative if the limit is broken."""
        return self.sign * (measured - self.value)

    def words(self, measured: float) -> str:
        quantity = QUANTITIES[self.metric]
        number = float(f"{measured * quantity.scale:.3g}")
        space = " " * (quantity.unit != "%")
        return _WORDS[self.metric].format(f"{number:g}{space}{quantity.unit}")


Target = tuple[Limit, ...]


def read_target(given: Any) -> Target:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "target: give a metric and its limit, as in drop_fraction=0.01. "
            f"The metrics are {', '.join(_WORDS)}."
        )
    for metric, value in given.items():
        if metric not in _WORDS:
            hint = did_you_mean(str(metric), _WORDS)
            raise InputError(f"target: unknown metric {metric!r:.60}. {hint}")
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"target: {metric} must be a number, not {value!r:.60}")
        if metric.endswith("_fraction"):
            if not 0 <= float(value) < 1:
                raise InputError(f"target: {metric} is a share from 0 to below 1; 1% is 0.01")
        elif not 0 < float(value) < math.inf:
            raise InputError(f"target: {metric} must be finite and above 0, not {value}")
    return tuple(Limit(metric, float(value)) for metric, value in given.items())


def target_words(target: Target) -> str:
    return " and ".join(
        "at most " * limit.metric.endswith("_fraction") + limit.words(limit.value)
        for limit in target
    )


def check_target(target: Target, scenario: Scenario) -> None:
    """Refuse a limit that this traffic would always meet, or never."""
    for limit in target:
        for is_senseless, reason in _objections(limit, scenario):
            if is_senseless:
                raise InputError(f"target: {limit.metric} = {limit.value:g} {reason}")


def _objections(limit: Limit, scenario: Scenario) -> Iterator[tuple[bool, str]]:
    traffic = scenario.traffic
    slot_s = scenario.time.slot_s
    if limit.metric == "outage_fraction":
        yield (
            not scenario.users.min_rate_bps,
            "is always met, as users.min_rate_bps is 0. Set the rate that users need.",
        )
        return
    if limit.sign > 0:
        yield (
            traffic.model != "ftp",
            f'is a throughput of files, and needs traffic.model = "ftp", not {traffic.model!r}.',
        )
        yield (
            limit.value > traffic.packet_bits / slot_s,
            "cannot be met, as a file takes at least one slot. The most is traffic.packet_bits / "
            f"time.slot_s, which is {traffic.packet_bits / slot_s:g}. Shorten the slots.",
        )
    yield (
        not traffic.has_queues,
        'needs queues, and full buffers have none. Set traffic.model = "packets" or "ftp", or '
        "limit outage_fraction.",
    )
    yield not traffic.rate_bps, "needs traffic, and traffic.rate_bps is 0."
    if limit.metric == "drop_fraction":
        cannot_overflow = traffic.buffer_bits > traffic.rate_bps * scenario.time.duration_s
        yield (
            math.isinf(traffic.max_delay_s) and cannot_overflow,
            "would be met by sending nothing: bits have no deadline, and the run is too short to "
            "fill a buffer. Set traffic.max_delay_s.",
        )
    if limit.metric == "delay_p95_s":
        yield (
            limit.value >= traffic.max_delay_s,
            f"is always met, as bits are dropped after traffic.max_delay_s = "
            f"{traffic.max_delay_s:g} s. Limit drop_fraction instead.",
        )
