"""Active surfaces and repeaters, against closed forms."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.cosim import protocol
from rissim.model import power
from rissim.model.equivalent import held
from rissim.model.surface_kinds import surface_kind

NOISE_W = 10**-13.4
ONE_LINK = making.CLOSED | {
    "bs.antennas": 1,
    "ris.count": 1,
    "ris.positions_m": [[100, 0]],
    "users.initial": 1,
    "users.positions_m": [[100, 50]],
    "mobility.model": "static",
    "channel.direct_loss_db": 300,
    "ris.max_gain_db": math.inf,
}
F, G = 1e-3 * 100**-2.2, 1e-3 * 50**-2.2  # the hops' mean gains


def first_problem(*settings):
    return next(making.observations(making.small(*settings))).problem


def aligned(problem, watts, **more):
    phases = -np.angle(problem.ris_user[0].conj() * problem.bs_ris[:, 0])
    return rissim.evaluate(problem, rissim.Decision([True], phases, [[watts**0.5]], **more))


def test_an_active_surface_has_the_closed_form_snr_at_large_n():
    """Zhang, Dai et al., "Active RIS vs. Passive RIS"."""
    active = {"ris.kind": "active", "ris.elements": 40_000, "ris.noise_dbm": -70}
    own_w, out_w, sent_w = 1e-10, 0.1, 2.0
    noises = out_w * own_w * G + sent_w * NOISE_W * F + NOISE_W * own_w
    snr = 40_000 * sent_w * out_w * math.pi**2 * F * G / (16 * noises)
    assert aligned(first_problem(ONE_LINK, active), sent_w).sinr[0] == pytest.approx(snr, rel=0.02)


def test_a_repeater_has_the_two_hop_snr_and_its_three_powers():
    problem = first_problem(ONE_LINK, {"ris.kind": "repeater", "ris.sleep_power_w": 0.5})
    first = 1e-5 * (abs(problem.bs_ris) ** 2).sum() / NOISE_W
    second = 10**-0.6 * abs(problem.ris_user).sum() ** 2 / 32 / NOISE_W
    outcome = aligned(problem, 1e-5)
    assert outcome.sinr[0] == pytest.approx(first * second / (first + second + 1))
    assert outcome.power_ris_w[0] == pytest.approx(20 + 10**-0.6 / 0.25)
    assert aligned(problem, 0.0).power_ris_w[0] == pytest.approx(5)
    assert rissim.evaluate(problem, rissim.Decision.idle(problem)).power_ris_w[0] == 0.5


def test_a_repeaters_beam_takes_the_first_hops_strongest_mode():
    passive, repeater = (first_problem({"ris.kind": kind}) for kind in ("passive", "repeater"))
    modes = [np.linalg.svd(one.bs_ris[:32], compute_uv=False) for one in (passive, repeater)]
    assert modes[1] == pytest.approx([modes[0][0], 0, 0, 0], abs=1e-12)


def test_a_decision_may_ask_for_less_gain_and_is_billed_for_its_output():
    problem = first_problem(ONE_LINK, {"ris.kind": "active", "ris.max_gain_db": 40})
    most, less, more = (aligned(problem, 1.0, gains_db=g) for g in (None, [20], [50]))
    assert more.sinr == most.sinr
    assert less.sinr == pytest.approx(most.sinr / 100, rel=0.1)
    input_w = (abs(problem.bs_ris) ** 2).sum() + 32 * NOISE_W
    assert most.power_ris_w[0] == pytest.approx(32 * (0.01 + 0.01) + 1e4 * input_w / 0.25)


def test_with_no_gain_and_no_noise_an_active_surface_is_a_passive_one():
    unit = {"ris.kind": "active", "ris.max_gain_db": 0, "ris.noise_dbm": -math.inf}
    passive, active = (
        rissim.simulate(making.small(kind), "all-on", 1).users.rate_bps.to_numpy()
        for kind in ({}, unit | {"ris.amplifier_power_w": 0})
    )
    assert active == pytest.approx(passive, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_no_output_limit_is_ever_passed(seed):
    rng = np.random.default_rng(seed)
    limits_dbm = rng.uniform(-30, 10, 3)
    mixed = {
        "ris.kind": ["active", "repeater", "passive"],
        "ris.max_gain_db": rng.uniform(20, 100, 3).tolist(),
        "ris.output_power_dbm": limits_dbm.tolist(),
    }
    problem = first_problem(mixed, {"seed": seed})
    solved = rissim.solve(problem, "all-on")
    loud = replace(solved, beamformers=making.gaussian(rng, 4, 4) / 2, gains_db=[200] * 3)
    for decision in (solved, loud):
        gains = surface_kind(problem).gains(problem, decision)[0]
        input_w = (abs(problem.bs_ris @ decision.beamformers) ** 2).reshape(3, -1).sum(axis=1)
        output_w = gains * (input_w + NOISE_W * np.array([32, 1, 0]))
        assert (output_w[:2] <= 10 ** (limits_dbm[:2] / 10 - 3) * (1 + 1e-9)).all()
        assert gains[2] == 1


def test_the_solver_turns_down_an_amplifier_whose_noise_drowns_the_direct_link():
    noisy = {"ris.kind": "active", "ris.max_gain_db": 60, "ris.noise_dbm": -60}
    problem = first_problem(noisy, {"blockage.fraction": 0})
    chosen = rissim.solve(problem, "all-on")
    flat_out = replace(chosen, gains_db=None)
    ours, theirs = (rissim.evaluate(problem, one) for one in (chosen, flat_out))
    assert ours.energy_efficiency_bpj > 1.1 * theirs.energy_efficiency_bpj


@pytest.mark.parametrize("kind", ["active", "repeater"])
@pytest.mark.parametrize("more", [{}, {"csi.model": "pilots", "link.model": "nr"}])
def test_adaptive_is_not_behind_having_none(kind, more):
    scenario = making.small(making.CLOSED, {"ris.kind": kind, "users.rate_window_s": 0.1}, more)
    ours, none = (rissim.simulate(scenario, name, 2).summary() for name in ("adaptive", "no-ris"))
    is_better_served = ours["outage_fraction"] < none["outage_fraction"] - 0.01
    assert is_better_served or ours["energy_efficiency_bpj"] > 0.98 * none["energy_efficiency_bpj"]
    assert ours["outage_fraction"] <= none["outage_fraction"] + 0.01


def test_a_repeater_forwards_another_cells_interference():
    Path("one.py").write_text(
        "import numpy as np, rissim\n"
        "class One:\n"
        "    def decide(self, seen):\n"
        "        p = seen.problem\n"
        "        return rissim.Decision(np.ones(p.ris_count, bool), np.zeros(p.element_count),\n"
        "                               np.ones((1, p.user_count)))\n"
    )
    two = {
        "network.sites_m": [[0, 0], [400, 0]],
        "ris.kind": "repeater",
        "ris.elements": 1,
        "ris.cell": [0],
        "users.initial": 2,
        "users.positions_m": [[100, 10], [410, 0]],
        "channel.direct_loss_db": 0,
        "blockage.fraction": 0,
        "fading.model": "rician",
        "fading.rician_factor_db": 100,
    }
    users = rissim.simulate(making.small(ONE_LINK, two), "one.py:One").users
    assert users.cell[:2].tolist() == [0, 1]
    # The repeater drowns all else, and it hears its own station from 100 m and the other from 300.
    assert 10 ** (users.sinr_db[0] / 10) == pytest.approx(3**2.2, rel=0.02)


def test_the_passive_equivalent_holds_the_amplifiers_power_in_a_field_of_its_own():
    kinds = {"ris.count": 2, "ris.kind": ["passive", "active"], "ris.controller_power_w": 0.3}
    problem = first_problem(making.CLOSED, kinds)
    passive = held(problem, problem.amplifiers.safe_gain)
    assert problem.ris_extra_w is None
    assert power.surface_on_w(passive) == pytest.approx(power.surface_on_w(problem))
    sent = json.loads(protocol.encode("observation", problem=passive))["problem"]
    assert sent["ris_controller_w"] == 0.3
    assert sent["ris_extra_w"] == problem.amplifiers.static_w.tolist()
