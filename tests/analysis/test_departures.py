"""Each user's bits, when users leave with some still queued."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import rissim
from making import CLOSED, ROOT, Idle, small
from rissim import analysis

TOTALS = ["bits", "offered_bits", "dropped_bits"]
# Nothing arrives but what a test offers, and nothing expires.
QUIET = CLOSED | {
    "users.initial": 0,
    "traffic.model": "packets",
    "traffic.rate_bps": 0,
    "traffic.max_delay_s": 100,
    "traffic.buffer_bits": 1e12,
}


def with_queues(**queued_bits):
    """One slot has been played, in which nothing was sent."""
    simulation = rissim.Simulation(small(QUIET), Idle())
    for user, bits in queued_bits.items():
        simulation.add_user(user, (30, 40))
        simulation.offer_traffic(user, bits)
    simulation.step()
    return simulation


def assert_adds_up(run):
    users, summary = analysis.per_user(run), run.summary()
    assert users[TOTALS].sum().tolist() == pytest.approx([summary[name] for name in TOTALS])
    assert not (users.drop_fraction > 1).any()
    return users


def test_a_leaver_loses_its_queue_even_if_it_is_back_for_the_next_slot():
    simulation = with_queues(gone=100, back=20, stays=3)
    simulation.remove_user("gone")
    simulation.remove_user("back")
    simulation.add_user("back", (30, 40))
    simulation.offer_traffic("back", 60)
    users = assert_adds_up(simulation.run())
    assert users.dropped_bits.to_dict() == {"gone": 100, "back": 20, "stays": 0}
    assert users.drop_fraction.tolist() == [1, 0.25, 0]


def test_bits_offered_just_before_leaving_go_to_the_only_leaver():
    simulation = with_queues(stays=3)
    simulation.add_user("brief", (30, 40))
    simulation.offer_traffic("brief", 50)
    simulation.remove_user("brief")
    users = assert_adds_up(simulation.run())
    assert users.loc["brief", ["present_s", "offered_bits", "dropped_bits"]].tolist() == [0, 50, 50]


def test_bits_that_either_of_two_leavers_may_have_lost_get_a_row_of_their_own():
    simulation = with_queues(a=100, b=20)
    simulation.offer_traffic("a", 7)
    simulation.remove_user("a")
    simulation.remove_user("b")
    run = simulation.run()
    assert assert_adds_up(run).dropped_bits.to_dict() == {"a": 100, "b": 20, "": 7}
    assert "(unknown leavers)" in analysis.report(run, "page.html").read_text("utf-8")


@pytest.mark.parametrize("seed", range(3))
def test_drops_match_a_ledger_kept_while_users_come_and_go(seed):
    rng, simulation = np.random.default_rng(seed), rissim.Simulation(small(QUIET), "no-ris")
    queued, lost = Counter(), Counter()
    while not simulation.done:
        for user in "abcd":
            if user in simulation.user_ids and rng.random() < 0.2:
                simulation.remove_user(user)
                lost[user] += queued.pop(user)
            if user not in simulation.user_ids and rng.random() < 0.5:
                simulation.add_user(user, rng.uniform(20, 90, 2))
            if user in simulation.user_ids:
                simulation.offer_traffic(user, bits := rng.uniform(0, 2e5))
                queued[user] += bits
        report = simulation.step()
        queued.subtract(dict(zip(report.user_ids, report.rates_bps * 0.01, strict=True)))
    run = simulation.result()
    assert min(lost.values()) > 0
    assert assert_adds_up(run).dropped_bits.to_dict() == pytest.approx(dict(lost))
    for start_s in (0.05, 0.1, 0.15, 0.28):
        part = run.between(start_s, start_s + 0.03)
        assert_adds_up(part)
        assert np.isfinite(analysis.fairness(part))


@pytest.mark.parametrize("version", [1, 2])
def test_stored_runs_add_up(version):
    run = rissim.load_result(Path(ROOT, f"tests/release/format-{version}/run"))
    assert "" not in assert_adds_up(run).index
