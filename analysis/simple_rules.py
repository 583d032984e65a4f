"""Pits `adaptive` against simple rules on random, ordinary scenarios, and prints its worst losses.

    python analysis/simple_rules.py [--count 100] [--first 0] [--jobs -1]

A rule wins a scenario if it is 3% more efficient with no worse service, or misses 2 points less at
no worse efficiency. The miss is the share of bits dropped with queues, and else the outage. About
30% of the scenarios are networks, whose first third is left out while the control loops settle.
"""

import argparse
import math
import random
import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import rissim
from rissim.control.adaptive import Adaptive
from rissim.control.time_share import shortest_share
from rissim.model.problem import interfered
from rissim.model.radio_power import PowerModel
from rissim.solvers.robust import design_channel, expected_outcome

Settings = dict[str, Any]
Score = tuple[float, float]  # Mbit/J, and the miss
DEEP = {"name": "deep", "power_w": 0.5, "wake_s": 0.02, "wake_j": 0.1}


class Deployment(NamedTuple):
    """Where a shipped radio is used."""

    path_loss: str
    height_m: float
    radius_m: float  # of a cell
    carrier_hz: float
    bandwidth_hz: float
    subcarrier_hz: float
    noise_figure_db: float
    busy_load: float  # bit/s/Hz a cell


DEPLOYMENTS = {
    "earth-macro": Deployment("uma", 25, 250, 2e9, 10e6, 15e3, 9, 1),
    "earth-micro": Deployment("umi", 10, 100, 2e9, 10e6, 15e3, 9, 1),
    "earth-pico": Deployment("umi", 6, 40, 2e9, 10e6, 15e3, 9, 1),
    "tr38864-fr1": Deployment("uma", 25, 200, 3.5e9, 100e6, 30e3, 9, 2),
    "tr38864-fr2": Deployment("umi", 6, 25, 28e9, 100e6, 120e3, 10, 0.6),
    "measured-64t": Deployment("uma", 25, 200, 3.5e9, 100e6, 30e3, 9, 2),
}
LOADS = (0.1, 0.3, 0.6, 1)  # shares of the busy load


def draw(seed: int) -> tuple[str, Settings]:
    """A base scenario and its changes. Each random stream leaves the others' draws as they are."""
    networks = random.Random(f"network {seed}")
    if networks.random() < 0.27:
        return draw_network(networks)
    base, settings = draw_cell(seed)
    radios = random.Random(f"radio {seed}")
    if radios.random() < 0.2 and "network.sites_m" not in settings:
        return "umi", with_radio(settings, radios)
    return base, settings


def draw_cell(seed: int) -> tuple[str, Settings]:
    """One cell, or now and then two alike."""
    rng = random.Random(seed)
    pick = rng.choice
    base = rng.choice(["default", "default", "switching", "umi"])
    antennas = pick([1, 2, 4, 8, 8])
    scale = 5 if base == "umi" else 1
    users = pick([1, 2, 4, 4, 8, 14, 24])
    window_s = pick([0.02, 0.05, 0.1, 0.1, 0.2])
    load = pick([0.3, 1, 2, 4]) * min(antennas / users, 1)  # bit/s/Hz a user
    settings: Settings = {
        "time.duration_s": 1,
        "bs.antennas": antennas,
        "users.initial": users,
        "users.arrival_rate_hz": users / 20,
        "users.min_rate_bps": 1e6 * scale * load,
        "users.rate_window_s": window_s if users > antennas or rng.random() < 0.5 else 0,
        "ris.count": pick([2, 4, 8]),
    }
    if rng.random() < 0.5:
        settings |= {
            "traffic.model": "packets",
            "traffic.rate_bps": 1e6 * scale * load,
            "traffic.max_delay_s": window_s,
            "users.rate_window_s": window_s,
        }
        settings |= pick([{}, {}, {"bs.sleep_power_w": 2}, {"bs.sleep_states": [DEEP]}])
    if base == "umi":
        settings["ris.elements"] = 256
    stale = {"fading.doppler": True, "csi.delay_blocks": 1, "time.coherence_s": 0.01}
    for chance, options in (
        (0.25, [{"ris.switch_energy_j": 0.5}, {"ris.wake_delay_s": 0.1}]),
        (0.2, [{"ris.controller_power_w": 2}, {"ris.phase_bits": 2}]),
        (0.3, [{"csi.error_fraction": 0.1}, stale, stale | {"mobility.max_speed_mps": 10}]),
        (0.1, [{"csi.pilots_per_element": 10, "csi.pilots_per_user": 50}]),
        (0.3, [{"blockage.fraction": 0.1}, {"bs.max_power_dbm": 30}, {"fading.model": "rician"}]),
    ):
        settings |= pick(options) if rng.random() < chance else {}
    signals = random.Random(f"ssb {seed}")  # its own stream leaves the other draws as they are
    if signals.random() < 0.4:
        settings["bs.ssb_period_s"] = signals.choice([0.02, 0.04, 0.08, 0.16])
    links = [{"link.model": "nr"}, {"link.gap_db": 3, "link.max_bits_per_symbol": 7.4}]
    later = random.Random(f"links {seed}")  # a stream of its own keeps the draws above
    settings |= later.choice(links) if later.random() < 0.3 else {}
    if later.random() < 0.2 and not any(key.startswith("csi.") for key in settings):
        settings |= {"csi.model": "pilots", "csi.block_symbols": later.choice([500, 5000, 0])}
    if later.random() < 0.15:
        settings["ris.kind"] = "active"
    if later.random() < 0.1 and users <= 8:
        settings |= {"network.sites_m": [[-80, 0], [80, 0]], "users.rate_window_s": window_s}
    if later.random() < 0.15:
        settings["ris.use"] = later.sample(range(settings["ris.count"]), settings["ris.count"] // 2)
    return base, settings


def radio_settings(radio: str) -> Settings:
    """The radio in its band. Above 3 GHz the frame is TDD."""
    place = DEPLOYMENTS[radio]
    return {
        "bs.radio": radio,
        "bs.height_m": place.height_m,
        "channel.model": place.path_loss,
        "channel.carrier_hz": place.carrier_hz,
        "channel.bandwidth_hz": place.bandwidth_hz,
        "channel.noise_figure_db": place.noise_figure_db,
        "link.subcarrier_hz": place.subcarrier_hz,
        "link.downlink_share": 0.74 if place.carrier_hz > 3e9 else 1,
        "blockage.fraction": 0,  # UMi and UMa have their own line of sight and shadowing
    }


def demand(rate_bps: float, has_queues: bool) -> Settings:
    queues = {"traffic.rate_bps": rate_bps, "traffic.buffer_bits": 1e9} if has_queues else {}
    return {"users.min_rate_bps": rate_bps} | queues


def with_radio(settings: Settings, rng: random.Random) -> Settings:
    """A drawn cell with a shipped radio, and with a size and a load that suit it."""
    radio = rng.choice(list(DEPLOYMENTS))
    place = DEPLOYMENTS[radio]
    replaced = ("bs.antennas", "bs.max_power_dbm", "bs.sleep_")
    if place.carrier_hz > 6e9:  # there, CSI that is a slot old says nothing
        replaced += ("csi.delay_blocks",)
    kept = {key: value for key, value in settings.items() if not key.startswith(replaced)}
    users = min(settings["users.initial"], 8)
    rate_bps = rng.choice(LOADS) * place.busy_load * place.bandwidth_hz / users
    cell = {
        "area.side_m": 2 * place.radius_m,
        "ris.ring_radius_m": 0.6 * place.radius_m,
        "ris.elements": 64,
        "users.initial": users,
        "users.arrival_rate_hz": users / 20,
        "users.rate_window_s": settings["users.rate_window_s"] or 0.1,
    }
    return radio_settings(radio) | kept | cell | demand(rate_bps, "traffic.model" in settings)


def draw_network(rng: random.Random) -> tuple[str, Settings]:
    pick = rng.choice
    layout = pick(["sites", "sites", "sites", "sectors", "small cells"])
    radios = ["earth-macro", "tr38864-fr1", "measured-64t"]
    if layout != "small cells":
        radios = [*DEPLOYMENTS, "", "", "", ""]
    if radio := pick(radios):
        base, settings = "umi", radio_settings(radio)
        place = DEPLOYMENTS[radio]
        radius_m, busy_bps = place.radius_m, place.busy_load * place.bandwidth_hz
    else:
        base, radius_m, busy_bps = pick([("default", 120, 2e6), ("umi", 70, 15e6)])
        settings = {"bs.antennas": pick([2, 4, 8])} if base == "default" else {}
        settings["blockage.fraction"] = pick([0, 0.1])
    if layout == "sites":
        cells = pick([2, 2, 3, 4])
        settings |= draw_sites(rng, cells, radius_m)
    elif layout == "sectors":
        cells = 3
        settings |= {"network.sites_m": [[0, 0]], "network.sectors": 3, "area.side_m": 2 * radius_m}
    else:
        cells = pick([2, 3, 4])
        settings |= draw_small_cells(rng, cells - 1, radius_m)
        busy_bps = min(busy_bps, 0.5 * settings["channel.bandwidth_hz"])  # small cells carry less
    users_a_cell = min(pick([1, 2, 3]), 9 // cells)  # larger networks take too long
    window_s = pick([0.05, 0.1, 0.1])
    has_queues = rng.random() < 0.5
    settings |= demand(pick(LOADS) * busy_bps / users_a_cell, has_queues) | {
        "time.duration_s": 1.2,
        "users.initial": cells * users_a_cell,
        "users.arrival_rate_hz": 0,
        "users.mean_stay_s": 1e6,
        "users.rate_window_s": window_s,
        "ris.count": min(pick([0, 0, 1, 2]), 6 // cells),
        "ris.elements": 64 if base == "default" else 128,
        "ris.ring_radius_m": 0.5 * radius_m,
    }
    if has_queues:
        settings |= {"traffic.model": "packets", "traffic.max_delay_s": window_s}
    for chance, more in (
        (0.5, {"link.model": "nr"}),
        (0.3, {"csi.model": "pilots", "csi.block_symbols": pick([2000, 5000])}),
        (0.3, {"bs.ssb_period_s": pick([0.02, 0.08])}),
    ):
        settings |= more if rng.random() < chance else {}
    return base, settings


def draw_sites(rng: random.Random, count: int, radius_m: float) -> Settings:
    """Sites on a regular polygon, with the users around them. Uneven ones are moved and loaded."""
    spacing_m = radius_m * rng.choice([0.5, 1, 2, 2, 5])
    ring_m = spacing_m / (2 * math.sin(math.pi / count))
    is_even = rng.random() < 0.5
    sites_m = [
        polar(ring_m * (1 if is_even else rng.uniform(0.4, 1.4)), site / count)
        for site in range(count)
    ]
    weights = [1 if is_even else rng.choice([1, 3]) for _ in sites_m]
    return {
        "network.sites_m": sites_m,
        "area.side_m": round(2 * (1.4 * ring_m + radius_m)),
        "users.hot_spots": [
            {"center_m": site_m, "radius_m": radius_m, "share": 1e4 * weight // sum(weights) / 1e4}
            for site_m, weight in zip(sites_m, weights, strict=True)
        ],
    }


def draw_small_cells(rng: random.Random, count: int, radius_m: float) -> Settings:
    """A macro cell with the radio of [bs], and a small cell in each hot spot."""
    radio = rng.choice(["earth-micro", "earth-pico"])
    small = {"radio": radio, "path_loss": "umi", "height_m": DEPLOYMENTS[radio].height_m}
    small |= {"offset_db": rng.choice([0, 6])}
    spots_m = [polar(radius_m * rng.uniform(0.4, 0.8), cell / count) for cell in range(count)]
    return {
        "channel.bandwidth_hz": 20e6,  # the widest band of an EARTH radio
        "network.cells": [{"position_m": [0, 0]}, *(small | {"position_m": at} for at in spots_m)],
        "area.side_m": 2 * radius_m,
        "users.hot_spots": [
            {"center_m": at, "radius_m": 30, "share": 1 / (count + 1)} for at in spots_m
        ],
    }


def polar(distance_m: float, turns: float) -> list[int]:
    angle = 2 * math.pi * turns
    return [round(distance_m * math.cos(angle)), round(distance_m * math.sin(angle))]


class FixedSurfaces:
    """An on-off rule: the `count` surfaces that serve the first slot's weak users best."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.on = None

    def __call__(self, seen: rissim.Observation) -> Any:
        if self.on is None:
            problem = seen.problem
            paths = abs(problem.ris_user) * np.linalg.norm(problem.bs_ris, axis=1)
            shape = problem.user_count, problem.ris_count, problem.elements.max(initial=0)
            added = paths.reshape(shape).sum(axis=2) ** 2
            gains = problem.antenna_count * (abs(problem.direct) ** 2).sum(axis=1, keepdims=True)
            self.on = np.zeros(problem.ris_count, bool)
            for _ in range(min(self.count, problem.ris_count)):
                best = (np.log(gains + added).sum(axis=0) - 1e9 * self.on).argmax()
                self.on[best] = True
                gains = gains + added[:, [best]]
        return self.on


def need(seen: rissim.Observation) -> Any:
    """Highest for the user with the oldest packet, or with the least in its window."""
    has_queues = np.isfinite(seen.backlog_bits[0])
    return seen.oldest_age_s + 1e-12 * seen.backlog_bits if has_queues else -seen.window_bits


def one_user(seen: rissim.Observation) -> Any:
    """A scheduler: the neediest user alone."""
    return np.arange(len(seen.user_ids)) == need(seen).argmax()


class Timer:
    """Silent until the oldest packet's last slot; then sends until the queues are empty."""

    def reset(self, context: rissim.Context) -> None:
        scenario = context.scenario
        self.slot_s = scenario.time.slot_s
        self.sending = False
        self.wait_s = scenario.traffic.max_delay_s - 1.001 * self.slot_s
        self.rest = rissim.Composed(on_off=FixedSurfaces(1))

    def decide(self, seen: rissim.Observation) -> rissim.Decision:
        problem = seen.problem
        oldest_s = seen.oldest_age_s.max(initial=0)
        self.sending = oldest_s >= self.wait_s or (self.sending and oldest_s > 0)
        if not self.sending:
            return replace(rissim.Decision.idle(problem), on=seen.ris_on)
        slots = np.arange(1, seen.due_bits.shape[1] + 1)
        pace_bps = (seen.due_bits / slots).max(axis=1) / self.slot_s
        return rissim.solve(replace(problem, min_rate_bps=pace_bps), self.rest)


@dataclass(frozen=True)
class WholeArray:
    """The power model of some of a radio's chains. When idle, all of them are billed."""

    radio: PowerModel
    antennas: int

    def power_w(self, chains: int, radiated_w: float) -> float:
        return self.radio.power_w(chains, radiated_w)

    def idle_w(self, chains: int) -> float:
        return self.radio.idle_w(self.antennas)


class FixedChains:
    """`adaptive` in each cell alone, on the first `count` antennas and their share of the power."""

    def __init__(self, count: int) -> None:
        self.count = count

    def reset(self, context: rissim.Context) -> None:
        self.rest = Adaptive()
        self.rest.reset(context)

    def decide(self, seen: rissim.Observation) -> rissim.Decision:
        problem, count = seen.problem, self.count
        antennas = problem.antenna_count
        if not problem.muting or count >= antennas:
            return self.rest.decide(seen)
        model = WholeArray(problem.power_model, antennas)
        budget_w = problem.max_power_w * count / antennas
        circuit_w = model.power_w(count, 0.0)
        narrow = replace(
            problem,
            direct=np.ascontiguousarray(problem.direct[:, :count]),
            bs_ris=np.ascontiguousarray(problem.bs_ris[:, :count]),
            max_power_w=budget_w,
            bs_circuit_w=circuit_w,
            pa_efficiency=budget_w / (model.power_w(count, budget_w) - circuit_w),
            power_model=model,
            muting=False,
        )
        narrow.direct.flags.writeable = narrow.bs_ris.flags.writeable = False
        decision = self.rest.decide(replace(seen, problem=narrow))
        beams = np.pad(decision.beamformers, ((0, antennas - count), (0, 0)))
        return replace(decision, beamformers=beams)


class TimeReuse:
    """A cell sends in every n-th slot, to its neediest user, until that user's queue is empty.

    The beam is maximum-ratio, at a fixed power. Surfaces stay off.
    """

    def __init__(self, factor: int, back_off_db: float) -> None:
        self.factor = factor
        self.power_share = 10 ** (-back_off_db / 10)

    def reset(self, context: rissim.Context) -> None:
        self.least_share = shortest_share(context.scenario.time.slot_s)
        self.heard_w: dict[str, float] = {}  # the interference in the cell's last own slot

    def decide(self, seen: rissim.Observation) -> rissim.Decision:
        idle = rissim.Decision.idle(seen.problem)
        slots_since_turn = (seen.slot - seen.cell) % self.factor
        if slots_since_turn == 1:
            self.heard_w = dict(zip(seen.user_ids, seen.interference_w, strict=True))
        if slots_since_turn or not seen.backlog_bits.any():
            return idle
        noise_w = seen.problem.noise_w
        heard_w = np.array([self.heard_w.get(user, 0.0) for user in seen.user_ids])
        rise = (noise_w + heard_w) / (noise_w + seen.interference_w)
        problem = design_channel(interfered(seen.problem, noise_w * (rise - 1)))
        user = np.where(seen.backlog_bits > 0, need(seen), -np.inf).argmax()
        direction = problem.direct[user] / (np.linalg.norm(problem.direct[user]) + 1e-300)
        beams = np.zeros_like(idle.beamformers)
        beams[:, user] = direction * (self.power_share * problem.max_power_w) ** 0.5
        decision = replace(idle, beamformers=beams)
        outcome = expected_outcome(problem, decision)
        share = 1.001 * problem.max_rate_bps[user] / (outcome.rates_bps[user] + 1e-9)
        time_share = float(np.clip(share, self.least_share, 1))
        return replace(decision, expected_sinr=outcome.sinr, time_share=time_share)


def rules(scenario: rissim.Scenario) -> dict[str, Any]:
    """The controllers that may matter in this scenario."""
    cells = scenario.cell_count
    found: dict[str, Any] = {name: name for name in ("full-power", "no-ris")}
    if scenario.surface_count:
        found["all-on"] = "all-on"
    if scenario.bs.muting:
        counts = (4, 8, 16, 32) if cells == 1 else (8, 24)
        fewer = [n for n in counts if n < scenario.bs.antennas] or [1]
        found |= {f"{n} chains": FixedChains(n) for n in fewer}
    if cells == 1:
        return found | cell_rules(scenario)
    if scenario.surface_count and scenario.ris.count > 1:
        found["1 fixed"] = rissim.Composed(on_off=FixedSurfaces(1))
    if scenario.users.initial > cells:
        found["one user"] = f"adaptive(scheduler='{__file__}:one_user')"
    for factor in sorted({2, cells}):
        found |= {f"reuse {factor} at {-db} dB": TimeReuse(factor, db) for db in (0, 15)}
    return found


def cell_rules(scenario: rissim.Scenario) -> dict[str, Any]:
    """Those that are tried in single cells only."""
    found: dict[str, Any] = {"joint": "joint"}
    counts = [n for n in (1, 3) if n < scenario.surface_count]  # more would be `all-on`
    found |= {f"{n} fixed": rissim.Composed(on_off=FixedSurfaces(n)) for n in counts}
    users = scenario.users.initial
    antennas = scenario.bs.antennas
    if users > 1:
        found["one user"] = f"adaptive(scheduler='{__file__}:one_user')"
    if users > antennas:
        names = ("round-robin", "proportional-fair", "max-weight")
        found |= {name: f"adaptive(scheduler={name})" for name in names}
    if scenario.csi.model == "pilots":
        found |= {f"groups of {size}": f"adaptive(group={size})" for size in (1, 16, "inf")}
    can_sleep = scenario.traffic.has_queues and scenario.bs.sleep_power_w != "never"
    if can_sleep and users <= antennas:  # beyond that it takes minutes
        found["timer"] = Timer()
    return found


def power_cap(scenario: rissim.Scenario, settings: Settings, cut_db: float) -> Settings:
    """Lowers every cell's budget alike, so users keep their cells.

    The power model has keys of its own, and stays. Synchronisation signals fall with the budget.
    """
    capped = settings | {"bs.max_power_dbm": scenario.bs.max_power_dbm - cut_db}
    if rows := settings.get("network.cells"):
        capped["network.cells"] = [
            row | {"max_power_dbm": dbm - cut_db}
            for row, dbm in zip(rows, scenario.stations.max_power_dbm, strict=True)
        ]
    return capped


def score(scenario: rissim.Scenario, controller: Any, seed: int) -> Score:
    result = rissim.simulate(scenario, controller, seed)
    if scenario.cell_count > 1:
        result = result.between(scenario.time.duration_s / 3)
    run = result.summary()
    miss = "drop_fraction" if scenario.traffic.has_queues else "outage_fraction"
    return run["energy_efficiency_bpj"] / 1e6, run[miss]


def play(seed: int, quick: bool = False) -> dict[str, Score]:
    base, settings = draw(seed)
    settings |= {"time.duration_s": 0.02} if quick else {}
    scores = {}
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        scenario = rissim.load_scenario(base, settings)
        controllers = {"adaptive": "adaptive"} | rules(scenario)
        runs = {name: (scenario, controller) for name, controller in controllers.items()}
        for cut_db in (10, 20):
            capped = rissim.load_scenario(base, power_cap(scenario, settings, cut_db))
            runs[f"cap at -{cut_db} dB"] = capped, "adaptive"
        for name, run in runs.items():
            try:
                scores[name] = score(*run, seed)
            except Exception as error:
                error.add_note(f"In scenario {seed}, under {name}.")
                raise
    return scores


def advantage(ours: Score, theirs: Score) -> tuple[float, float]:
    """The rule's relative gain in efficiency, and how much less it misses.

    The outage is NaN if no user stayed for a whole window. Efficiency alone then decides.
    """
    service = ours[1] - theirs[1]
    return theirs[0] / max(ours[0], 1e-12) - 1, 0.0 if math.isnan(service) else service


def loss(ours: Score, theirs: Score) -> float:
    """Above 1 if the rule wins."""
    efficiency, service = advantage(ours, theirs)
    return max(efficiency / 0.03 * (service >= 0), service / 0.02 * (efficiency >= 0))


def describe(size: float, seed: int, name: str, ours: Score, theirs: Score) -> str:
    figures = "{:.3f} Mbit/J, {:.1%} missed; {} {:.3f}, {:.1%}".format(*ours, name, *theirs)
    return f"{'LOST' if size > 1 else 'held'} {seed}: {figures}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first scenario's seed")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    given = parser.parse_args()
    seeds = range(given.first, given.first + (3 if given.quick else given.count))
    jobs = 1 if given.quick else given.jobs
    played = Parallel(jobs, return_as="generator")(
        delayed(play)(seed, given.quick) for seed in seeds
    )
    worst = []
    gains = []  # in efficiency, of the rules whose service is no worse
    for seed, scores in zip(seeds, played, strict=True):
        ours = scores.pop("adaptive")
        name = max(scores, key=lambda name: loss(ours, scores[name]))
        worst.append((loss(ours, scores[name]), seed, name, ours, scores[name]))
        print(describe(*worst[-1]), file=sys.stderr)
        for name, theirs in scores.items():
            efficiency, service = advantage(ours, theirs)
            if efficiency > 0 and service >= 0:
                gains.append((efficiency, seed, name))
    lost = sum(size > 1 for size, *_ in worst)
    print(f"A rule wins {lost} of {len(worst)} scenarios. The worst for adaptive:")
    for entry in sorted(worst, reverse=True)[: max(lost, 5)]:
        print(f"{describe(*entry)}\n    {draw(entry[1])}")
    if gains:
        words = "At no worse service, the largest win is {:.1%} in efficiency: scenario {}, {}."
        print(words.format(*max(gains)))
    else:
        print("At no worse service, no rule is more efficient.")


if __name__ == "__main__":
    main()
