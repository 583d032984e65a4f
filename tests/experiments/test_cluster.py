"""Against real Dask workers, in processes of their own."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import rissim
from making import ROOT, SOURCE, assert_same_numbers, small

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
GRID = {"bs.antennas": [4, 8]}
# Says where it runs. Seed 1 ends its own process, and seeds 2 and 3 wait until they run together.
MEETING = """
import os, pathlib, time
import rissim

class Meeting(rissim.Composed):
    def reset(self, context):
        super().reset(context)
        if context.seed == 1:
            os._exit(1)
        if context.seed:
            place = f"{{os.getppid()}} {{os.getpid()}}"
            pathlib.Path({folder!r}, f"at{{context.seed}}").write_text(place)
            while len(list(pathlib.Path({folder!r}).glob("at*"))) < 2:
                time.sleep(0.02)
"""
# Kills its Dask worker in each of a seed's first tries, as many as `kills` gives for that seed.
KILLER = """
import os, pathlib, signal, time
import rissim

class Killer:
    def decide(self, observation):
        return rissim.Decision.idle(observation.problem)

    def reset(self, context):
        log = pathlib.Path({folder!r}, "starts")
        with log.open("a") as file:
            print(context.seed, file=file)
        if log.read_text().split().count(str(context.seed)) <= {kills!r}.get(context.seed, 0):
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(60)  # this process ends with its worker
"""


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr("rissim.experiments.cluster._WORKER_WAIT_S", 90)
    # By default it gives up on a worker that it finds missing 15 s after any loss.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(n_workers=0, threads_per_worker=2, **LOOPBACK) as cluster,
    ):
        yield cluster


def test_a_ranking_is_the_same_on_a_cluster(cluster):
    cluster.scale(1)
    arguments = {"site": small({"time.duration_s": 0.05})}, {"outage_fraction": 0.5}, GRID, 2
    here = rissim.rank(*arguments, controller="full-power")
    there = rissim.rank(*arguments, controller="full-power", scheduler=cluster.scheduler_address)
    assert there.frontier.equals(here.frontier)


def worker_pids(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        return list(client.run(os.getpid).values())


def sweep_with_kills(cluster, kills, seeds):
    """The study, and the seeds in the order in which they were started."""
    Path("killer.py").write_text(KILLER.format(folder=str(Path.cwd()), kills=kills))
    scenario = small({"controller.name": "killer.py:Killer", "time.duration_s": 0.05})
    study = rissim.sweep(scenario, {"ris.count": [2]}, seeds, scheduler=cluster.scheduler_address)
    return study, [int(seed) for seed in Path("starts").read_text().split()]


def test_ten_lost_workers_cost_no_run(cluster):
    cluster.scale(1)
    kills = {2: 6, 5: 1, 9: 1, 14: 2}  # Dask by itself gives up on a task at its fourth
    study, starts = sweep_with_kills(cluster, kills, range(1, 21))
    assert not any(study.runs.error)
    assert study.runs.seed[study.runs.energy_j > 0].tolist() == list(range(1, 21))
    assert all(starts.count(seed) > count for seed, count in kills.items())


def test_a_run_that_kills_every_worker_fails_alone_and_last(cluster, monkeypatch):
    monkeypatch.setattr("rissim.experiments.cluster._TRIES", 3)
    monkeypatch.setattr("rissim.experiments.cluster._SHARED_TRIES", 1)
    cluster.scale(1)
    with pytest.warns(UserWarning, match="1 of 6 runs failed"):
        study, starts = sweep_with_kills(cluster, {1: 99}, range(1, 7))
    assert "worker was lost on each of 3 tries" in study.runs.error[0]
    assert starts.count(1) == 3
    assert starts[-1] == 1


def test_a_run_that_kills_the_last_worker_for_good_is_one_failure(monkeypatch):
    monkeypatch.setattr("rissim.experiments.cluster._WORKER_WAIT_S", 1)
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        words = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        words += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        workers = [subprocess.Popen(words, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2)
            with pytest.warns(UserWarning, match="1 of 4 runs failed"):
                study, _ = sweep_with_kills(cluster, {1: 99}, range(1, 5))
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert "was lost and the Dask scheduler has had no workers" in study.runs.error[0]


def test_the_numbers_are_the_same_without_our_files_and_with_a_worker_killed(cluster):
    shutil.copytree(ROOT / "scenarios", "mine")
    Path("mine/controllers/own.py").write_text("from nearest import Nearest as Own\n")
    settings = {"time.duration_s": 0.3, "controller.name": "mine/controllers/own.py:Own"}
    Path("mine/source.py").write_text(SOURCE)
    np.save("mine/gain.npy", 1e-3)
    settings |= {"channel.model": "mine/source.py:Flat", "channel.options.path": "mine/gain.npy"}
    arguments = rissim.load_scenario("mine/crossing.toml", settings), GRID, 8
    here = rissim.sweep(*arguments)

    def meddle(done, total):
        if done == 0:  # the cluster is still starting
            shutil.rmtree("mine")
            threading.Timer(0.5, cluster.scale, [1]).start()
        if done == 1:
            os.kill(worker_pids(cluster)[0], signal.SIGKILL)

    there = rissim.sweep(*arguments, scheduler=cluster.scheduler_address, progress=meddle, out="s")
    assert_same_numbers(there, here)
    versions = json.loads(Path("s/runs/point0-seed0.json").read_text())["versions"]
    assert versions["rissim"] == rissim.__version__


def test_threads_get_a_process_each_a_crash_is_one_run_and_other_builds_are_refused(cluster):
    cluster.scale(1)
    cluster.wait_for_workers(1)
    Path("meeting.py").write_text(MEETING.format(folder=str(Path.cwd())))
    keywords = {"scheduler": cluster.scheduler_address, "time_limit_s": 60}
    arguments = small({"controller.name": "meeting.py:Meeting"}), {"ris.count": [2]}, [1, 2, 3]
    with pytest.warns(UserWarning, match="1 of 3 runs failed"):
        assert "status 1" in rissim.sweep(*arguments, **keywords).runs.error[0]
    parents, pids = np.array([np.loadtxt(f"at{seed}") for seed in (2, 3)]).T
    assert set(parents) == set(worker_pids(cluster))
    assert pids[0] != pids[1]

    older = "import rissim.experiments.cluster as c; c.build = lambda: '0.9'"
    missing = "import sys; sys.modules['rissim.experiments'] = None"
    for change, words in ((older, r"has 0\.9"), (missing, "has none")):
        with distributed.Client(cluster, set_as_default=False) as client:
            client.run(exec, change, {})
        with pytest.raises(rissim.InputError, match=f"the worker needs rissim .*{words}"):
            rissim.sweep(small(), GRID, 1, **keywords)


def test_the_planners_give_the_same_answers_on_a_cluster(cluster):
    cluster.scale(1)
    scenario, on = small({"time.duration_s": 0.02}), {"scheduler": cluster.scheduler_address}
    assert rissim.place(scenario, 1, seeds=2, **on) == rissim.place(scenario, 1, seeds=2)
    search = scenario, "ris.controller_power_w", 50, 60, "all-on", 2
    assert rissim.break_even(*search, **on).curve.equals(rissim.break_even(*search).curve)
