"""What the surfaces add to the rate of a user who has the cell to itself, place by place."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rissim.channel.interface import standing_moment
from rissim.channel.layout import Layout
from rissim.channel.opening import open_channels
from rissim.engine.hardware import blank_problem
from rissim.engine.links import open_links
from rissim.io.path_map import read_layout
from rissim.model import Channels, Problem
from rissim.model.amplifiers import through_repeaters
from rissim.model.arrays import Array, summed_powers
from rissim.model.partition import Partition
from rissim.model.problem import coefficients
from rissim.scenario import Scenario
from rissim.scenario.installed import only_installed

_MOST_POINTS = 10_000
_MOST_STEPS = 40
_DRAWS = 8
_WORK = 2.5e7  # elements x draws x places, which is a few seconds


class RateMap(NamedTuple):
    places_m: Array  # (P, 2), on a grid
    step_m: float
    direct_bps: Array  # (P,), with every surface off
    helped_bps: Array  # (P,), with every surface on


def rate_map(scenario: Scenario) -> RateMap:
    """For a map, or for a cell at (0, 0): at full power, and with true channels.

    Statistical models give a mean over a few draws. On a map of several stations, each rate is that
    of the best cell, with no interference. The channel is that at the carrier, to one antenna.
    """
    still = scenario.fading.model_copy(update={"doppler": False})
    if scenario._has_clusters:  # a map needs thousands of draws, and rays would take minutes
        still = still.model_copy(update={"model": "rician", "rician_factor_db": 9.0})
    flat = scenario.channel.model_copy(update={"subbands": 1})
    plain = scenario.users.model_copy(update={"antennas": 1})
    layout = Layout(scenario.model_copy(update={"fading": still, "channel": flat, "users": plain}))
    block_s = scenario.time.slot_s
    cells = range(len(layout.stations))
    link = open_links(scenario).quiet
    problems = [
        replace(blank_problem(only_installed(layout.cell_scenario(cell)), block_s), link=link)
        for cell in cells
    ]
    names, are_blocked, weights = _cases(scenario)
    everyone_in = [Partition(np.full(len(names), cell), len(cells)) for cell in cells]
    places_m, step_m = _places_m(scenario, len(names))
    rates_bps = np.zeros((len(cells), 2, len(places_m)))
    with closing(open_channels(layout, block_s)) as channels:
        channels.reset()
        for place, place_m in enumerate(places_m):
            moment = standing_moment(names, np.tile(place_m, (len(names), 1)))
            for user, is_blocked in zip(moment.users, are_blocked, strict=True):
                user.blocked = is_blocked
            channels.renew(moment)
            for cell in cells:
                own = channels.of_cell(replace(moment, cell=cell), everyone_in[cell])
                rates_bps[cell, :, place] = _rates_bps(problems[cell], own) @ weights
    return RateMap(places_m, step_m, *rates_bps.max(axis=0))


def _cases(scenario: Scenario) -> tuple[list[str], list[bool], Array]:
    """The users who stand at each place: their names, whether each is blocked, and its weight.

    The names fix the draws. They are the same at every place, so that the map is smooth.
    """
    if not scenario.channel.is_statistical:
        return ["0"], [False], np.ones(1)
    fraction = scenario.blockage.fraction if scenario.blockage.loss_db else 0.0
    shares = {False: 1 - fraction, True: fraction}
    cases = [(str(n), state) for state, share in shares.items() if share for n in range(_DRAWS)]
    weights = np.array([shares[state] / _DRAWS for _, state in cases])
    return [name for name, _ in cases], [state for _, state in cases], weights


def _places_m(scenario: Scenario, cases: int) -> tuple[Array, float]:
    if scenario.channel.model == "paths":
        layout = read_layout(scenario.channel.file)
        points_m = layout.points_m[:, :2]
        step_m = layout.spacing_m
        while len(points_m) > _MOST_POINTS:
            step_m *= 2
            cells = np.floor(points_m / step_m + 0.01)
            points_m = points_m[np.unique(cells, axis=0, return_index=True)[1]]
        return points_m, step_m
    affordable = (_WORK / (cases * (1 + scenario.ris_elements.sum()))) ** 0.5
    steps = int(np.clip(affordable, 8, _MOST_STEPS))
    line_m = scenario.area.side_m * ((np.arange(steps) + 0.5) / steps - 0.5)
    return np.stack(np.meshgrid(line_m, line_m), -1).reshape(-1, 2), scenario.area.side_m / steps


def _rates_bps(problem: Problem, channels: Channels) -> Array:
    """(2, K): each user alone, without and with surfaces. Beam and phases are aligned in turn."""
    if amplifiers := problem.amplifiers:  # at their safe gains, and with no noise of their own
        channels = through_repeaters(channels, problem.elements, amplifiers.is_repeater)
        gains = amplifiers.for_hops(channels, problem.elements, problem.max_power_w).safe_gain
        channels = replace(
            channels, ris_user=channels.ris_user * gains.repeat(problem.elements) ** 0.5
        )
    direct = channels.direct.conj()
    ris_user = channels.ris_user.conj()
    bs_ris = channels.bs_ris
    # Start from the element that is best placed, as there may be no direct path to start from.
    strengths = abs(ris_user) * np.linalg.norm(bs_ris, axis=1)
    joined = direct + 1e-9 * bs_ris[strengths.argmax(axis=1)] if len(bs_ris) else direct
    for _ in range(4):
        beams = joined.conj()
        wanted = np.angle((direct * beams).sum(axis=1, keepdims=True))
        phases = wanted - np.angle(ris_user * (beams @ bs_ris.T))
        joined = direct + (ris_user * coefficients(problem, phases)) @ bs_ris
    gains = summed_powers(np.array([direct, joined]))
    snr = np.maximum.accumulate(gains) * problem.max_power_w / problem.noise_w
    return problem.link.rate_bps(snr, problem.bandwidth_hz)
