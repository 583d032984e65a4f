"""What the surfaces add to the rate of a user who has the cell to itself, place by place."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rissim.channel.feed import Feed
from rissim.channel.interface import Moment, Source
from rissim.channel.network.layout import NetworkLayout
from rissim.engine.hardware import blank_problem
from rissim.engine.links import open_links
from rissim.io.path_map import read_layout
from rissim.model import Channels, Problem
from rissim.model.amplifiers import through_repeaters
from rissim.model.arrays import Array
from rissim.model.problem import coefficients
from rissim.model.user import Standing, User
from rissim.scenario import Scenario
from rissim.scenario.installed import only_installed

_MOST_POINTS = 10_000
_MOST_STEPS = 40
_DRAWS = 8
_WORK = 2.5e7  # elements x draws x places, which is a few seconds


class Coverage(NamedTuple):
    places_m: Array  # (P, 2), on a grid
    step_m: float
    direct_bps: Array  # (P,), with every surface off
    helped_bps: Array  # (P,), with every surface on


def coverage(scenario: Scenario) -> Coverage:
    """At full power and with true channels. Statistical models give a mean over a few draws.

    On a map of several stations, each rate is that of the best cell, with no interference.
    """
    if scenario.channel.model != "paths" or scenario.cell_count == 1:
        return _of_a_cell(scenario, None)
    from rissim.channel.ray_traced import RayTraced  # it loads the compiler

    layout = NetworkLayout(scenario)
    cells = range(scenario.cell_count)
    found = [_of_a_cell(layout.cell_scenario(c), RayTraced(scenario, c)) for c in cells]
    return found[0]._replace(
        direct_bps=np.max([one.direct_bps for one in found], axis=0),
        helped_bps=np.max([one.helped_bps for one in found], axis=0),
    )


def _of_a_cell(scenario: Scenario, source: Source | None) -> Coverage:
    still = scenario.fading.model_copy(update={"doppler": False})
    scenario = scenario.model_copy(update={"fading": still})
    block_s = scenario.time.slot_s
    link = open_links(scenario).quiet
    problem = replace(blank_problem(only_installed(scenario), block_s), link=link)
    feed = Feed(scenario, block_s, source)
    # The same draws serve every place, so that the map is smooth.
    shares = {False: 1.0}
    draws = 1
    if scenario.channel.is_statistical:
        fraction = scenario.blockage.fraction * (scenario.blockage.loss_db > 0)
        draws = _DRAWS
        shares = {False: 1 - fraction, True: fraction}
    cases = [(str(n), state) for state, share in shares.items() if share for n in range(draws)]
    weights = np.array([shares[state] / draws for _, state in cases])
    places_m, step_m = _places_m(scenario, len(cases))
    rates_bps = []
    try:
        feed.reset()
        for x_m, y_m in places_m.tolist():
            users = tuple(User(n, n, Standing((x_m, y_m)), state, (x_m, y_m)) for n, state in cases)
            names = tuple(user.id for user in users)
            at_m = np.tile([x_m, y_m], (len(users), 1))
            channels = feed.channels(Moment(0.0, 0, names, at_m, users))
            rates_bps.append(_rates_bps(problem, channels) @ weights)
    finally:
        feed.close()
    return Coverage(places_m, step_m, *np.transpose(rates_bps))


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
    gains = (abs(np.array([direct, joined])) ** 2).sum(axis=-1)
    snr = np.maximum.accumulate(gains) * problem.max_power_w / problem.noise_w
    return problem.link.rate_bps(snr, problem.bandwidth_hz)
