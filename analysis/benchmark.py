"""Measures the figures in docs/performance.md, on one core.

    python analysis/benchmark.py [--quick] [SECTION ...]

Times are also given in draws: the time NumPy takes for 12,352 standard normals, which is one
block's channels at K = 4 and Q = 512. It is measured beside each figure.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import rissim
from rissim.channel.feed import Feed

FOUR_USERS = {"users.initial": 4, "users.arrival_rate_hz": 0, "users.mean_stay_s": float("inf")}
FAMILIES: dict[str, tuple[str, dict[str, Any]]] = {
    "figures-1": ("paper-figures", {}),
    "figures-4": ("paper-figures", {"users.initial": 4}),
    "default-1": ("default", {"users.initial": 1}),
    "default-4": ("default", {}),
    "default-8": ("default", {"users.initial": 8}),
    "high-rate-4": ("default", {"users.min_rate_bps": 9e6}),
    "low-power-4": ("default", {"bs.max_power_dbm": 15}),
}


def seconds(work: Callable[..., object], *arguments: Any) -> float:
    started_s = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started_s


def draw_s() -> float:
    rng = np.random.default_rng(0)
    return float(np.median([seconds(rng.standard_normal, 12352) for _ in range(300)]))


def timed(time_s: float) -> str:
    return f"{time_s * 1e3:8.3f} ms {time_s / draw_s():8.2f} draws"


def slots(family: str, count: int) -> list[rissim.Problem]:
    scenario = rissim.load_scenario(*FAMILIES[family])
    return [rissim.Simulation(scenario, seed=seed).observe().problem for seed in range(count)]


def efficiency(problem: rissim.Problem, controller: str) -> tuple[float, int]:
    outcome = rissim.evaluate(problem, rissim.solve(problem, controller))
    return outcome.energy_efficiency_bpj, int(outcome.outage.sum())


def quality(quick: bool) -> None:
    print("joint over exhaustive: mean, worst; slots in which it leaves more users in outage")
    for family in ["figures-1"] if quick else FAMILIES:
        problems = slots(family, 2 if quick else 20)
        ours, best = (
            np.array([efficiency(p, name) for p in problems]) for name in ("joint", "exhaustive")
        )
        ratios, worse = ours[:, 0] / best[:, 0], (ours[:, 1] > best[:, 1]).sum()
        print(f"  {family:12} {ratios.mean():.4f} {ratios.min():.4f} {worse}")


def cold(quick: bool) -> None:
    print("One slot from cold: median time; mean efficiency over joint's")
    for family in ("figures-1", "default-4"):
        problems = slots(family, 1 if quick else 40)
        best = np.array([efficiency(problem, "joint")[0] for problem in problems])
        for name in ("joint", "paper"):
            share = np.mean([efficiency(problem, name)[0] for problem in problems] / best)
            time_s = np.median([seconds(rissim.solve, problem, name) for problem in problems])
            print(f"  {family:10} {name:6} {timed(float(time_s))}  {share:.3f}")


def over_time(quick: bool) -> None:
    print("Four users: medians over ten seeds")
    scenario = rissim.load_scenario(
        "default", FOUR_USERS | {"time.duration_s": 0.1 if quick else 20}
    )
    update, drawing_s, rows = Feed.channels, [], []

    def timed_update(*arguments: Any) -> Any:
        started_s, found = time.perf_counter(), update(*arguments)
        drawing_s.append(time.perf_counter() - started_s)
        return found

    for seed in range(10):
        drawing_s.clear()
        with (
            tempfile.TemporaryDirectory() as folder,
            patch.object(Feed, "channels", timed_update),
        ):
            simulation = rissim.Simulation(scenario, "adaptive", seed, out=folder)
            total_s, log = seconds(simulation.run), simulation.result().slots
        deciding_s, blocks = log.decide_s.sum(), log.block.nunique()
        rest_s = total_s - deciding_s - sum(drawing_s)
        times_s = np.array([deciding_s / blocks, sum(drawing_s) / blocks, rest_s / len(log)])
        rows.append([times_s, times_s / draw_s()])
    names = ("adaptive, a block", "drawing the channels, a block", "the rest with the log, a slot")
    for name, time_s, draws in zip(names, *np.median(rows, axis=0), strict=True):
        print(f"  {name:30} {time_s * 1e3:8.3f} ms {draws:8.2f} draws")


def controllers(quick: bool) -> None:
    short = {"time.duration_s": 0.1} if quick else {}
    for name in ("default", "switching"):
        print(f"{name}, five seeds: Mbit/J, outage, toggles a run")
        names = ["adaptive", "joint", "all-on", "no-ris"]
        runs = rissim.compare(name, names, 5, overrides=short, jobs=1 if quick else -1).runs
        for controller, rows in runs.groupby("controller", sort=False):
            outage = np.average(rows.outage_fraction, weights=rows.mean_users)
            bpj = rows.bits.sum() / rows.energy_j.sum()
            print(f"  {controller:9} {bpj / 1e6:.4f} {outage:.4f} {rows.toggles.mean():7.1f}")


def gain(quick: bool) -> None:
    print("adaptive against a site with no surfaces: four users, 20 seeds of 10 s")
    print("  Mbit/J of each; their ratio; user-slots under 1 Mbit/s of each; W radiated by each")
    free, clear = {"users.min_rate_bps": 0}, {"blockage.fraction": 0}
    cases = {"default": {}, "no minimum rate": free, "no blockage": clear, "neither": free | clear}
    short, seeds = FOUR_USERS | {"time.duration_s": 0.02 if quick else 10}, 2 if quick else 20

    def measured(settings: dict[str, Any], seed: int) -> list[float]:
        run = rissim.simulate("default", seed=seed, overrides=short | settings)
        total, slow = run.summary(), (run.users.rate_bps < 0.9999e6).mean()
        radiated_w = total["energy_tx_j"] * run.scenario.bs.pa_efficiency / total["duration_s"]
        return [total["bits"], total["energy_j"], slow, radiated_w]

    for name, settings in cases.items():
        sites = settings, settings | {"ris.use": []}
        runs = np.array([[measured(site, seed) for site in sites] for seed in range(seeds)])
        # The interval is a paired bootstrap over the seeds.
        sums = runs[np.random.default_rng(0).integers(seeds, size=(4000, seeds))].sum(axis=1)
        ratios = np.divide(*(sums[..., 0] / sums[..., 1]).T)
        (bits, joules, slow, radiated_w), (low, high) = (
            runs.mean(0).T,
            np.quantile(ratios, [0.025, 0.975]),
        )
        ours, bare = bits / joules / 1e6
        print(
            f"  {name:16} {ours:.2f} {bare:.2f}; {ours / bare:.2f} ({low:.2f} to {high:.2f}); "
            f"{slow[0]:.1%} {slow[1]:.1%}; {radiated_w[0]:.1f} {radiated_w[1]:.1f}"
        )


def schedulers(quick: bool) -> None:
    print("busy, five seeds of 10 s: Mbit/J, dropped, outage, mean delay in ms")
    names = ["efficient", "round-robin", "proportional-fair", "max-weight"]
    short, key = {"time.duration_s": 0.03 if quick else 10}, "controller.options.scheduler"
    study = rissim.sweep("busy", {key: names}, 5, overrides=short, jobs=1 if quick else -1)
    table = rissim.analysis.study_intervals(study).pivot(index=key, columns="metric").estimate
    for name, row in table.iterrows():
        print(
            f"  {name:18} {row.energy_efficiency_bpj / 1e6:.3f} {row.drop_fraction:.4f} "
            f"{row.outage_fraction:.4f} {1e3 * row.mean_delay_s:5.1f}"
        )


def sleep(quick: bool) -> None:
    print("nr-sleep, three seeds of 10 s: watts, dropped, mean delay in ms")
    never = {"bs.sleep_power_w": "never", "bs.sleep_states": []}
    cases = {"never": never, "between slots only": {"bs.sleep_states": []}, "all states": {}}
    short = {"time.duration_s": 0.01 if quick else 10}
    scenarios = {name: rissim.load_scenario("nr-sleep", short | own) for name, own in cases.items()}
    study = rissim.sweep("nr-sleep", {"scenario": scenarios}, 3, jobs=1 if quick else -1)
    table = (
        rissim.analysis.study_intervals(study).pivot(index="scenario", columns="metric").estimate
    )
    for name, row in table.iterrows():
        print(
            f"  {name:18} {row.mean_power_w:6.1f} {row.drop_fraction:.4f} "
            f"{1e3 * row.mean_delay_s:5.1f}"
        )


def crowds(quick: bool) -> None:
    print("Whole time for a slot, with adaptive and a window of 0.2 s")
    window = {"users.rate_window_s": 0.2, "time.duration_s": 0.02 if quick else 2}
    packets = {"traffic.model": "packets", "traffic.rate_bps": 1e6, "traffic.max_delay_s": 0.2}
    for traffic, own in {"full-buffer": {}, "packets": packets}.items():
        for users in (20,) if quick else (20, 40, 100, 200, 400):
            scenario = rissim.load_scenario(
                "default", FOUR_USERS | window | own | {"users.initial": users}
            )
            time_s = np.mean([seconds(rissim.simulate, scenario, None, seed) for seed in range(2)])
            print(f"  {traffic:12} {users:4} users {timed(float(time_s) / scenario.slot_count)}")


def scale(quick: bool) -> None:
    print("Whole time for a block, with adaptive")
    sizes = {f"Q = {8 * n}": {"ris.elements": n} for n in (64, 160, 320, 640, 1250)}
    sizes["K = 16, M = L = 32"] = {"users.initial": 16, "bs.antennas": 32, "ris.count": 32}
    for name, settings in list(sizes.items())[: 1 if quick else None]:
        blocks = 2 if quick else 200
        scenario = rissim.load_scenario(
            "default", FOUR_USERS | settings | {"time.duration_s": blocks / 50}
        )
        time_s = np.mean([seconds(rissim.simulate, scenario, None, seed) for seed in range(3)])
        print(f"  {name:20} {timed(float(time_s) / blocks)}")


def length(quick: bool) -> None:
    print("rissim run with four users: wall time and peak memory")
    for duration_s in (0.1,) if quick else (60, 600, 6000):
        settings = FOUR_USERS | {"time.duration_s": duration_s}
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "rissim", "run", "--out", folder]
            command += [f"--set={key}={value}" for key, value in settings.items()]
            started_s, quiet = time.perf_counter(), subprocess.DEVNULL
            with subprocess.Popen(command, stdout=quiet, stderr=quiet) as process:
                _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{command} failed")
        wall_s = time.perf_counter() - started_s
        print(f"  {duration_s:6} s simulated {wall_s:7.1f} s {usage.ru_maxrss / 1024:5.0f} MB")


def parallel(quick: bool) -> None:
    print("A sweep of 24 runs")
    vary, short = {"ris.switch_energy_j": [0, 0.01, 0.1]}, {"time.duration_s": 0.1 if quick else 90}
    times_s = [
        seconds(lambda n: rissim.sweep("default", vary, 8, overrides=short, jobs=n), jobs)
        for jobs in (1, 2)
    ]
    print(
        f"  one job {times_s[0]:.1f} s, two {times_s[1]:.1f} s: {times_s[0] / times_s[1]:.2f} times"
    )


def main() -> None:
    # `length` goes first: a child's peak memory counts its parent's at the moment it starts.
    order = (
        length,
        quality,
        cold,
        over_time,
        controllers,
        gain,
        schedulers,
        sleep,
        crowds,
        scale,
        parallel,
    )
    sections = {section.__name__: section for section in order}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()!r}")
    warm_up = (
        "import rissim; rissim.simulate(rissim.load_scenario(overrides={'time.duration_s': 1}))"
    )
    subprocess.run([sys.executable, "-c", warm_up], check=True)  # compiles, if that is still to do
    print(f"One draw: {draw_s() * 1e6:.0f} us")
    for name in arguments.sections or sections:
        if name != "length":
            rissim.simulate(
                rissim.load_scenario("default", {"time.duration_s": 1})
            )  # loads the kernels
        with threadpool_limits(1):
            sections[name](arguments.quick)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
