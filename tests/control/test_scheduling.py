import math
import warnings
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.control.scheduling.deadlines import count_turns, needed_now

SCHEDULERS = ("efficient", "round-robin", "proportional-fair", "max-weight")
PACKETS = {"traffic.model": "packets", "traffic.rate_bps": 1e6, "traffic.max_delay_s": 0.1}


def crowd(users, *layers, duration_s=1):
    own = {"users.initial": users, "users.rate_window_s": 0.1, "time.duration_s": duration_s}
    return making.small(making.CLOSED, own, *layers)


def using(scheduler):
    return {"controller.options.scheduler": scheduler}


def by_slot(result, column):
    return result.users.pivot(index="slot", columns="user", values=column)


@pytest.mark.parametrize("name", making.PIPELINES)
def test_round_robin_gives_exact_shares_under_every_controller(name):
    scenario = crowd(6, using("round-robin"), {"blockage.fraction": 0}, duration_s=0.06)
    served = by_slot(rissim.simulate(scenario, name, 1), "rate_bps") > 0
    assert served.sum(axis=1).tolist() == [4] * 6
    assert served.sum().tolist() == [4] * 6


@pytest.mark.parametrize("users", [2, 6])
def test_proportional_fair_gains_the_harmonic_number(users):
    """The best of K unit exponentials has the mean 1 + 1/2 + ... + 1/K."""
    ring_m = [[100 * math.cos(k), 100 * math.sin(k)] for k in range(users)]
    low_snr = {
        "bs.antennas": 1,
        "ris.count": 0,
        "bs.max_power_dbm": -15,
        "blockage.fraction": 0,
        "users.positions_m": ring_m,
        "users.min_rate_bps": 0,
        "mobility.model": "static",
        "time.coherence_s": 0.01,
    }
    scenario = crowd(users, low_snr, using("proportional-fair"), duration_s=20)
    log = rissim.simulate(scenario, "no-ris", 3).users.query("rate_bps > 0")
    mean_snr_db = -15 - 35.3 - 37.6 * 2 + 104
    assert len(log) == 2000
    assert (10 ** ((log.sinr_db - mean_snr_db) / 10)).mean() == pytest.approx(
        sum(1 / k for k in range(1, users + 1)), rel=0.05
    )
    assert log.user.value_counts().to_numpy() == pytest.approx(2000 / users, rel=0.15)


@pytest.mark.parametrize(
    "traffic", [{}, PACKETS | {"traffic.rate_bps": 3e6}], ids=["full-buffer", "packets"]
)
def test_windowed_outage_is_what_the_users_table_says(traffic):
    coming = {"users.arrival_rate_hz": 20, "users.mean_stay_s": 0.5, "users.min_rate_bps": 2.5e6}
    scenario = crowd(10, coming, traffic, using("round-robin"), {"users.rate_window_s": 0.05})
    result = rissim.simulate(scenario, "no-ris", 2)
    rates_bps, backlog_bits = by_slot(result, "rate_bps"), by_slot(result, "backlog_bits")
    wanting = backlog_bits > 0 if traffic else rates_bps.notna()
    expected = (rates_bps.rolling(5).mean() < 2.5e6 * 0.9999) & (wanting.rolling(5).sum() == 5)
    assert 0.05 < expected.sum(axis=None) / len(result.users) < 0.95
    assert (by_slot(result, "outage").eq(True) == expected).all(axis=None)


def test_an_observation_tells_what_the_log_does():
    simulation, seen = rissim.Simulation(crowd(9, PACKETS, duration_s=0.3), "no-ris", 1), []
    while not simulation.done:
        seen.append(simulation.observe())
        simulation.step()
    result, last = simulation.result(), seen[-1]
    bits = 0.01 * by_slot(result, "rate_bps")[list(last.user_ids)].to_numpy()
    assert last.received_bits == pytest.approx(bits[:-1].sum(axis=0))
    assert last.window_bits == pytest.approx(bits[-10:-1].sum(axis=0))
    # The queue holds the latest bits that were offered.
    offered = by_slot(result, "offered_bits")[list(last.user_ids)].to_numpy()[::-1].cumsum(axis=0)
    ages_s = 0.01 * (offered < last.backlog_bits - 1e-3).sum(axis=0)
    assert ages_s.any()
    assert last.oldest_age_s == pytest.approx(ages_s)


def test_turns_come_as_late_as_they_can():
    due_bits = np.array([[0, 0, 0, 30.0], [0, 10, 10, 10], [0, 0, 0, 0], [0, 10, 10, 10]])
    turns = count_turns(due_bits, np.full(4, 10.0))
    assert turns.laxity.tolist() == [1, 1, math.inf, 1]
    assert (needed_now(turns, 3.0, 0.0), needed_now(turns, 1.0, 0.0)) == (0, 2)


def four_longest(observation):
    backlog_bits = observation.backlog_bits
    return backlog_bits >= np.sort(backlog_bits)[-4]


def test_the_default_beats_the_textbook_and_the_simplest_rival():
    def score(scheduler):
        summary = rissim.simulate(crowd(14, PACKETS, using(scheduler)), "all-on", 1).summary()
        return summary["energy_efficiency_bpj"], summary["drop_fraction"]

    bpj, dropped = score("efficient")
    for rival in (*SCHEDULERS[1:], four_longest):
        rival_bpj, rival_dropped = score(rival)
        assert bpj >= 0.99 * rival_bpj
        assert dropped <= rival_dropped + 0.002


def test_outage_ranks_a_crowd_that_is_served_above_one_that_is_not():
    def first_four(observation):
        return np.arange(len(observation.user_ids)) < 4

    good, bad = (
        rissim.simulate(crowd(14, PACKETS, using(rule)), "all-on", 1).summary()
        for rule in (four_longest, first_four)
    )
    assert good["drop_fraction"] < 0.5 * bad["drop_fraction"]
    assert good["outage_fraction"] < 0.5 * bad["outage_fraction"]


@pytest.mark.parametrize("traffic", [{}, PACKETS], ids=["full-buffer", "packets"])
def test_nobody_starves_in_overload(traffic):
    result = rissim.simulate(crowd(60, traffic, duration_s=1.5), "adaptive", 1)
    assert result.summary()["outage_fraction"] > 0.2
    assert (by_slot(result, "rate_bps").tail(100).sum() > 0).all()


@pytest.mark.parametrize("traffic", [{}, PACKETS], ids=["full-buffer", "packets"])
def test_an_unreachable_user_does_not_drag_the_rest_down(traffic):
    def play(far):
        simulation = rissim.Simulation(crowd(10, traffic), "adaptive", 1)
        if far:
            simulation.add_user("far", (3e4, 0))
        result = simulation.run()
        rest = result.users.query("user != 'far'")
        return rest.rate_bps.sum() / result.slots.energy_j.sum(), rest.outage.mean()

    (alone, outage_alone), (beside, outage_beside) = play(False), play(True)
    assert beside > 0.93 * alone
    assert outage_beside < outage_alone + 0.01


def test_with_switching_costs_adaptive_beats_fixed_surfaces():
    scenario = rissim.load_scenario(
        "switching",
        making.CLOSED | {"users.initial": 20, "users.rate_window_s": 0.1, "time.duration_s": 4},
    )
    ours, *others = (
        rissim.simulate(scenario, name, 1).summary() for name in ("adaptive", "all-on", "no-ris")
    )
    assert ours["energy_efficiency_bpj"] > max(one["energy_efficiency_bpj"] for one in others)
    assert ours["outage_fraction"] < 0.005
    assert ours["toggles"] < 40


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"users.initial": 5}, 1),
        (PACKETS, 1),
        ({}, 0),
        ({"users.initial": 5, "users.rate_window_s": 0.1}, 0),
        ({"users.initial": 5, "users.min_rate_bps": 0}, 0),
        (PACKETS | {"traffic.max_delay_s": 0.01}, 0),
    ],
)
def test_per_slot_rates_warn_once_where_they_cannot_be_meant(settings, count):
    scenario = making.small(making.CLOSED, settings, {"time.duration_s": 0.03})
    for play in (
        lambda: rissim.simulate(scenario, "no-ris"),
        lambda: rissim.sweep(scenario, {"ris.count": [2, 3]}, 2, controller="no-ris"),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            play()
        assert sum("set users.rate_window_s" in str(one.message) for one in caught) == count


def test_a_class_from_a_file_schedules_and_travels_with_the_run():
    Path("mine.py").write_text(
        "import numpy as np\n"
        "class OneByOne:\n"
        "    def reset(self, context):\n"
        "        self.turn = -1\n"
        "    def __call__(self, observation):\n"
        "        self.turn += 1\n"
        "        return np.arange(5) == self.turn % 5\n"
    )
    result = rissim.simulate(crowd(5, using("mine.py:OneByOne"), duration_s=0.1), out="run")
    assert (result.users.rate_bps.to_numpy().reshape(10, 5) > 0).tolist() == 2 * np.eye(5).tolist()
    Path("mine.py").unlink()
    making.assert_same_log(result, rissim.simulate("run"))


@pytest.mark.parametrize(
    ("scheduler", "error", "words"),
    [
        ("round robin", rissim.InputError, "scheduler.*round-robin"),
        (3, rissim.InputError, "controller.options.scheduler"),
        (lambda observation: [1, 2], rissim.ControllerError, "slot 0.*scheduler.*shape"),
        (lambda observation: -np.ones(5), rissim.ControllerError, "negative"),
    ],
)
def test_a_bad_scheduler_is_named(scheduler, error, words):
    with pytest.raises(error, match=words):
        rissim.simulate(crowd(5, using(scheduler)))


def test_a_few_weak_users_do_no_worse_than_with_no_scheduler():
    class EachSlot:
        def decide(self, observation):
            return rissim.solve(observation.problem, "no-ris")

    weak = {"users.rate_window_s": 0.05, "blockage.fraction": 1, "time.duration_s": 1}
    scenario = making.small(making.CLOSED, weak, {"bs.antennas": 8})
    ours, rival = (rissim.simulate(scenario, one).summary() for one in ("no-ris", EachSlot))
    assert 0 < ours["outage_fraction"] <= rival["outage_fraction"] + 0.02
