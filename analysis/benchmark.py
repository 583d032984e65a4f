"""Measures the quality, speed and memory in docs/performance.md.

    python analysis/benchmark.py [--quick] [SECTION ...]

`against_release` and `first_picture` need this repository's history.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import rissim
from rissim.channel.drawn.channels import DrawnChannels

ROOT = Path(__file__).parents[1]
RELEASE = "a4c3fcb"  # version 1.2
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

# For each, a built-in scenario and its overrides.
WORKLOADS: dict[str, tuple[str, dict[str, Any]]] = {
    "nr-city at half its peak": (
        "nr-city",
        {"load.profile": [0.5], "users.initial": 52, "time.duration_s": 0.5},
    ),
    "57 cells of umi": (
        "umi",
        FOUR_USERS
        | {"network.rings": 2, "network.sectors": 3, "users.initial": 570, "ris.count": 0}
        | {"users.rate_window_s": 0.1, "time.duration_s": 0.2},
    ),
    "busy": ("busy", {"time.duration_s": 3}),
    "default": ("default", {"time.duration_s": 10}),
}
# It runs each line of its input, and answers with the processor time for a simulated second.
TIMER = """
import json, sys, time, rissim
for line in sys.stdin:
    scenario = rissim.load_scenario(*json.loads(line))
    started_s = time.process_time()
    rissim.simulate(scenario, "adaptive")
    print((time.process_time() - started_s) / scenario.time.duration_s, flush=True)
"""


def seconds(work: Callable[..., object], *arguments: Any) -> float:
    started_s = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started_s


def timed(time_s: float) -> str:
    return f"{time_s * 1e3:8.3f} ms"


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
        ratios = ours[:, 0] / best[:, 0]
        worse = (ours[:, 1] > best[:, 1]).sum()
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
    drawing_s = []
    rows = []

    def counted(method: Callable[..., Any]) -> Callable[..., Any]:
        def timed_method(*arguments: Any) -> Any:
            started_s = time.perf_counter()
            found = method(*arguments)
            drawing_s.append(time.perf_counter() - started_s)
            return found

        return timed_method

    for seed in range(10):
        drawing_s.clear()
        with (
            tempfile.TemporaryDirectory() as folder,
            patch.object(DrawnChannels, "of_cell", counted(DrawnChannels.of_cell)),
            patch.object(DrawnChannels, "renew", counted(DrawnChannels.renew)),
        ):
            simulation = rissim.Simulation(scenario, "adaptive", seed, out=folder)
            total_s = seconds(simulation.run)
            log = simulation.result().slots
        deciding_s = log.decide_s.sum()
        blocks = log.block.nunique()
        rest_s = total_s - deciding_s - sum(drawing_s)
        rows.append([deciding_s / blocks, sum(drawing_s) / blocks, rest_s / len(log)])
    names = ("adaptive, a block", "drawing the channels, a block", "the rest with the log, a slot")
    for name, time_s in zip(names, np.median(rows, axis=0), strict=True):
        print(f"  {name:30} {timed(time_s)}")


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


def export(revision: str, folder: str) -> None:
    archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)


@contextmanager
def timer(tree: str | Path) -> Iterator[Callable[[str, dict[str, Any]], float]]:
    """A function that times a scenario under the rissim in this source tree."""
    threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-Wignore", "-c", TIMER]
    with subprocess.Popen(command, cwd=tree, env=os.environ | threads, **pipes) as process:

        def time_s(base: str, overrides: dict[str, Any]) -> float:
            print(json.dumps([base, overrides]), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield time_s


def against_release(quick: bool) -> None:
    print(f"Processor seconds for a simulated second: {RELEASE}, now; times as fast, and its range")
    if quick:  # it would compile another tree
        return
    with tempfile.TemporaryDirectory() as folder:
        export(RELEASE, folder)
        with timer(folder) as released_s, timer(ROOT) as now_s:
            rows = {name: (work, work) for name, work in WORKLOADS.items()}
            second = {"time.duration_s": 1}
            city = "nr-city", WORKLOADS["nr-city at half its peak"][1] | second
            rows["nes-uma, against nr-city"] = city, ("nes-uma", second)
            for name, ((old, old_keys), (new, new_keys)) in rows.items():
                # The two take turns, as a machine's pace drifts. The first turn compiles.
                turns = [
                    (released_s(old, old_keys | {"seed": n}), now_s(new, new_keys | {"seed": n}))
                    for n in range(7)
                ]
                times_s = np.array(turns[1:])
                ratios = times_s[:, 0] / times_s[:, 1]
                before_s, after_s = times_s.mean(axis=0)
                print(
                    f"  {name:26} {before_s:6.2f} {after_s:6.2f} {before_s / after_s:6.2f} "
                    f"({ratios.min():.2f} to {ratios.max():.2f})",
                    flush=True,
                )


def first_picture(quick: bool) -> None:
    print("From a clean copy, with empty caches: start.py run, and start.py test")
    if quick:  # it would need the network, and run this script again
        return
    turns = [("HEAD", "run"), (RELEASE, "run")] * 3  # a machine's pace drifts
    for revision, command in [*turns, ("HEAD", "test")]:
        with tempfile.TemporaryDirectory() as folder:
            export(revision, folder)
            caches = dict.fromkeys(["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], f"{folder}/cache")
            start = partial(
                subprocess.run, cwd=folder, env=os.environ | caches, text=True, capture_output=True
            )
            started_s = time.perf_counter()
            done = start([Path(sys.base_prefix, "bin/python3"), "start.py", command])
            wall_s = time.perf_counter() - started_s
            if done.returncode:
                sys.exit(f"start.py {command} failed:\n{done.stdout}{done.stderr}")
            print(f"  {revision:8} {command:5} {wall_s:.1f} s")


def whole_slot(quick: bool) -> None:
    print("A whole run of default, a slot: the median of five seeds")
    scenario = rissim.load_scenario("default", {"time.duration_s": 0.05} if quick else {})
    time_s = np.median([seconds(rissim.simulate, scenario, None, seed) for seed in range(5)])
    print(f"  {timed(float(time_s) / scenario.slot_count)}")


def network(sites: int, surfaces: int, slots: int) -> dict[str, Any]:
    """For `umi`: three sectors a site, and ten users a cell."""
    settings = FOUR_USERS | {
        "network.sectors": 3,
        "users.initial": 30 * sites,
        "users.rate_window_s": 0.2,
        "time.duration_s": slots / 100,
        "ris.count": surfaces,
    }
    if sites in (7, 19):
        settings["network.rings"] = 1 + (sites == 19)
    else:
        settings["network.sites_m"] = [
            [200 * (n % 5 - 2), 200 * (n // 5 - 2)] for n in range(sites)
        ]
    return settings | ({"ris.elements": 64} if surfaces else {})


def networks(quick: bool) -> None:
    print("umi in three sectors, ten users a cell: a slot, channels included, over 60 slots")
    for surfaces, sites in [(0, 7)] if quick else [(0, 7), (0, 19), (4, 7), (4, 19)]:
        scenario = rissim.load_scenario("umi", network(sites, surfaces, 1 if quick else 60))
        time_s = np.median([seconds(rissim.simulate, scenario, None, seed) for seed in range(3)])
        slot_s = float(time_s) / scenario.slot_count
        print(f"  {3 * sites} cells, {surfaces} surfaces each {timed(slot_s)}")


def threads(quick: bool) -> None:
    print("Seven cells of default: a slot on one thread, and on two")
    large = {"users.initial": 112, "bs.antennas": 32, "ris.elements": 256}
    for name, own in {"small": {"users.initial": 28}, "large": large}.items():
        short = {"network.rings": 1, "users.rate_window_s": 0.2}
        short["time.duration_s"] = 0.01 if quick else 0.5
        scenario = rissim.load_scenario("default", FOUR_USERS | short | own)
        one, two = (
            1e3 * seconds(partial(rissim.simulate, scenario, threads=count)) / scenario.slot_count
            for count in (1, 2)
        )
        print(f"  {name} {own}: {one:.1f} ms, {two:.1f} ms")


def growth(quick: bool) -> None:
    print("rissim run, at one size and at ten times it: wall time and peak memory")
    crowd = FOUR_USERS | {"users.rate_window_s": 0.2, "time.duration_s": 20}
    crowd |= {"traffic.model": "packets", "traffic.rate_bps": 1e6, "traffic.max_delay_s": 0.2}
    cases = {"start-up alone": ("default", {"time.duration_s": 0.1})}
    for factor in () if quick else (1, 10):
        cases[f"{60 * factor} s"] = "default", FOUR_USERS | {"time.duration_s": 60 * factor}
        cases[f"{40 * factor} users"] = "default", crowd | {"users.initial": 40 * factor}
        side = {"area.side_m": 1000, "time.duration_s": 2}
        cases[f"{6 * factor} cells"] = "umi", network(2 * factor, 4, 0) | side
        band = {"fading.model": "clusters", "channel.subbands": 2 * factor, "time.duration_s": 2}
        cases[f"{2 * factor} sub-bands"] = "umi", FOUR_USERS | band
    for name, (base, settings) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "rissim", "run", base, "--out", folder]
            command += [f"--set={key}={value}" for key, value in settings.items()]
            started_s = time.perf_counter()
            quiet = subprocess.DEVNULL
            with subprocess.Popen(command, stdout=quiet, stderr=quiet) as process:
                _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{command} failed")
        wall_s = time.perf_counter() - started_s
        print(f"  {name:15} {wall_s:7.1f} s {usage.ru_maxrss / 1024:5.0f} MB")


def parallel(quick: bool) -> None:
    print("A sweep of 24 runs")
    vary = {"ris.switch_energy_j": [0, 0.01, 0.1]}
    short = {"time.duration_s": 0.1 if quick else 30}
    times_s = [
        seconds(lambda n: rissim.sweep("default", vary, 8, overrides=short, jobs=n), jobs)
        for jobs in (1, 2)
    ]
    print(
        f"  one job {times_s[0]:.1f} s, two {times_s[1]:.1f} s: {times_s[0] / times_s[1]:.2f} times"
    )


def main() -> None:
    # `growth` goes first: a child's peak memory counts its parent's at the moment it starts.
    order = (
        growth,
        against_release,
        first_picture,
        quality,
        cold,
        whole_slot,
        over_time,
        controllers,
        crowds,
        networks,
        threads,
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
    for name in arguments.sections or sections:
        if name != "growth":
            for base in ("default", "umi"):  # loads the kernels
                rissim.simulate(base, overrides={"time.duration_s": 0.1})
        with threadpool_limits(1):
            sections[name](arguments.quick)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
