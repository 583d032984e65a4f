"""The method of batch means: how many nearly independent batches one run can be split into."""

import math
from typing import Any

from rissim.model.units import SPEED_OF_LIGHT_MPS
from rissim.scenario import Scenario
from rissim.scenario.sites import path_loss_models

BATCHES = 10
_FEWEST = 4
# Batch length in correlation times. With exponential decay, 5 understates the standard error by
# about 10%.
_CORRELATION_TIMES_PER_BATCH = 5


def batch_count(
    scenario: Scenario, duration_s: float, most: int = BATCHES, wait_s: float = 0.0
) -> int:
    """How many batches this much of a run can be cut into; 1 if too few for an interval."""
    batch_s = _CORRELATION_TIMES_PER_BATCH * max(correlation_time_s(scenario), wait_s)
    count = min(math.floor(duration_s / batch_s + 1e-9), most)
    return count if count >= min(_FEWEST, most) else 1


def file_wait_s(summary: dict[str, Any]) -> float:
    """The correlation time of a run's FTP queues. It follows the load, so no key gives it."""
    return summary["delay_p95_s"] if summary["files"] else 0.0


def correlation_time_s(scenario: Scenario) -> float:
    """The scenario's longest correlation time; infinite if its state never decorrelates."""
    blockage = scenario.blockage
    load = scenario.load
    blocks = scenario.channel.is_statistical and blockage.loss_db and 0 < blockage.fraction < 1
    return max(
        _crowd_s(scenario),
        _fading_s(scenario),
        blockage.mean_blocked_s if blocks else 0.0,
        load.period_s if load.profile or load.file else 0.0,
        scenario.users.rate_window_s,
        _switching_s(scenario),
    )


def _crowd_s(scenario: Scenario) -> float:
    users = scenario.users
    if scenario.mobility.model == "trace" or scenario.channel.model == "file":
        return math.inf  # a recording need not be stationary
    if users.arrival_rate_hz:
        return users.mean_stay_s
    if not users.initial:
        return 0.0  # an outside program supplies the users
    if users.mean_stay_s < math.inf:
        return math.inf  # users leave and none arrive, so there is no steady state
    if speed_mps := _walking_mps(scenario):
        network = scenario.network
        across_m = network.spacing_m * (2 * network.rings + 1)
        return (across_m if network.rings else scenario.area.side_m) / speed_mps
    is_shadowed = path_loss_models(scenario) & {"umi", "uma"}
    drawn_once = len(users.positions_m) < users.initial or is_shadowed
    return math.inf if drawn_once else 0.0


def _switching_s(scenario: Scenario) -> float:
    """A policy's period, if its options state one and else `by-load`'s, and a cell's start-up."""
    network = scenario.network
    if network.policy == "always-on":
        return 0.0
    period_s = network.options.get("period_s")
    return network.wake_s + (period_s if isinstance(period_s, int | float) else 1.0)


def _fading_s(scenario: Scenario) -> float:
    block_s = scenario.time.coherence_s
    if block_s != "auto" and not scenario.fading.doppler:
        return block_s
    speed_mps = max(_walking_mps(scenario), scenario.fading.scatterer_speed_mps)
    wavelength_m = SPEED_OF_LIGHT_MPS / scenario.channel.carrier_hz
    least_s = scenario.time.slot_s if block_s == "auto" else block_s
    return max(wavelength_m / speed_mps, least_s) if speed_mps else math.inf


def _walking_mps(scenario: Scenario) -> float:
    mobility = scenario.mobility
    walks = mobility.model == "random-waypoint"
    return (mobility.min_speed_mps + mobility.max_speed_mps) / 2 if walks else 0.0
