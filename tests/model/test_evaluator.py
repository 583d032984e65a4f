import math
from dataclasses import replace

import numpy as np
import pytest

import making
from rissim import Decision, InputError, Problem, Relay, evaluate, solve
from rissim.model.units import dbm_to_w, from_db, to_db


def by_hand(**changes):
    """Two users, two antennas, and surfaces of one and two elements."""
    arguments = {
        "direct": [[1, 1j], [0, 2]],
        "bs_ris": [[1, 0], [0, 1], [1, 1]],
        "ris_user": [[1j, 5, 5], [1, 5, 5]],
        "elements": [1, 2],
        "min_rate_bps": 1.0,
        "bandwidth_hz": 2.0,
        "noise_w": 1.0,
        "max_power_w": 5.0,
        "pa_efficiency": 0.5,
        "bs_circuit_w": 3.0,
        "user_circuit_w": 0.25,
        "ris_element_w": 0.1,
    }
    return Problem.from_arrays(**arguments | changes)


FIRST_ON = Decision([True, False], [math.pi / 2, 0, 0], [[1, 0], [0, 2]])


def test_matches_a_hand_calculation():
    # Rows: [1, -j] + (-j)(j)[1, 0] = [2, -j], and [0, 2] + (j)[1, 0] = [j, 2].
    outcome = evaluate(by_hand(), FIRST_ON)
    assert outcome.sinr == pytest.approx([4 / (4 + 1), 16 / (1 + 1)])
    assert outcome.rates_bps == pytest.approx([2 * math.log2(1.8), 2 * math.log2(9)])
    assert outcome.power_w == pytest.approx(5 / 0.5 + 3 + 0.5 + 0.1)
    assert outcome.energy_efficiency_bpj == pytest.approx(2 * math.log2(16.2) / 13.6)
    assert outcome.feasible


@pytest.mark.parametrize("change", [{"min_rate_bps": [1.7, 1]}, {"max_power_w": 4.99}])
def test_a_broken_constraint_is_infeasible(change):
    assert not evaluate(by_hand(**change), FIRST_ON).feasible


def test_controller_sleep_and_pilot_terms():
    extras = {"ris_controller_w": 2, "ris_sleep_w": 0.5, "bs_sleep_w": 1}
    problem = by_hand(**extras, pilot_share=0.1, pilot_share_per_element=0.15)
    outcome = evaluate(problem, FIRST_ON)
    assert outcome.power_ris_w == pytest.approx([2.1, 0.5])
    assert outcome.rates_bps[1] == pytest.approx(0.75 * 2 * math.log2(9))
    assert evaluate(problem, Decision.idle(problem)).power_w == pytest.approx(1 + 0.5 + 1)


def test_a_waking_surface_draws_power_and_does_not_reflect():
    outcome = evaluate(by_hand(ready=[False, True]), FIRST_ON)
    assert outcome.sinr == pytest.approx([1 / 5, 16])
    assert outcome.power_ris_w == pytest.approx([0.1, 0])


def test_phases_are_rounded_whatever_the_decision_says():
    off_grid = Decision(FIRST_ON.on, [math.pi / 2 + 0.7, 0, 0], FIRST_ON.beamformers)
    assert evaluate(by_hand(phase_bits=2), off_grid).sinr == pytest.approx([0.8, 8])


@pytest.mark.parametrize("half_duplex", [False, True])
def test_a_relay_gives_the_two_hop_snr(half_duplex):
    problem = Problem.from_arrays(
        direct=[[0]],
        bs_ris=[[2]],
        ris_user=[[3]],
        elements=[1],
        noise_w=1,
        bandwidth_hz=1,
        bs_circuit_w=0,
        user_circuit_w=0,
        ris_element_w=0.5,
        relay=Relay(2.0, half_duplex),
    )
    outcome, duty = evaluate(problem, Decision([True], [0], [[1]])), 0.5 if half_duplex else 1
    first, second = 4 * 1, 9 * 2  # Laneman, Tse and Wornell's form for variable gain
    assert outcome.rates_bps == pytest.approx(
        duty * math.log2(1 + first * second / (first + second + 1))
    )
    assert outcome.power_w == pytest.approx(duty * (1 + 2) / 0.8 + 0.5)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bs_ris", [[1, 0]]),
        ("direct", [[math.nan, 0], [0, 1]]),
        ("elements", [1.5, 1.5]),
        ("noise_w", 0),
        ("min_rate_bps", [1, 2, 3]),
        ("pa_efficiency", 1.2),
        ("weights", "heavy"),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(InputError, match=name):
        by_hand(**{name: value})


def test_arrays_are_copied_and_read_only():
    direct = np.ones((2, 2), complex)
    problem = by_hand(direct=direct)
    direct[:] = 0
    assert problem.direct.all()
    with pytest.raises(ValueError, match="read-only"):
        problem.direct[0, 0] = 2


def aligned_gain(problem):
    phases = solve(problem, "all-on").phases
    return float(abs(problem.effective_channel([True], phases)[0, 0]) ** 2)


def one_antenna(rng, size, **changes):
    return Problem.from_arrays(
        direct=[[0]],
        bs_ris=making.gaussian(rng, size, 1),
        ris_user=making.gaussian(rng, 1, size),
        elements=[size],
        noise_w=1,
        **changes,
    )


@pytest.mark.parametrize("size", [4, 32])
def test_the_gain_grows_as_the_square_of_the_elements(size):
    rng = np.random.default_rng(size)
    mean = np.mean([aligned_gain(one_antenna(rng, size)) for _ in range(1500)])
    assert mean == pytest.approx(size + size * (size - 1) * math.pi**2 / 16, rel=0.06)


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.922), (2, 0.912), (3, 0.2244)])
def test_quantisation_losses(bits, loss_db):
    """The amplitude falls to sin(x) / x, with x = pi / 2^bits."""
    problem = one_antenna(np.random.default_rng(1), 60_000)
    ratio = aligned_gain(problem) / aligned_gain(replace(problem, phase_bits=bits))
    assert to_db(ratio) == pytest.approx(loss_db, rel=0.02)


@pytest.mark.parametrize("controller", ["all-on", "paper"])
@pytest.mark.parametrize(("size", "power_dbm"), [(0, 17.8330), (25, 9.5362), (100, 0.4521)])
def test_bjornsons_powers(controller, size, power_dbm):
    """Bjornson, Ozdogan and Larsson, "Intelligent Reflecting Surface vs. Decode-and-Forward"."""
    problem = Problem.from_arrays(
        direct=[[from_db(-100.0721) ** 0.5]],
        bs_ris=np.full((size, 1), from_db(-69.4104) ** 0.5),
        ris_user=np.full((1, size), from_db(-54.5424) ** 0.5),
        elements=[size] if size else [],
        min_rate_bps=4e6,
        noise_w=dbm_to_w(-94),
        bs_circuit_w=0,  # with no fixed power, the least that meets the rate is the most efficient
        user_circuit_w=0,
        ris_element_w=0,
    )
    radiated_w = np.linalg.norm(solve(problem, controller).beamformers) ** 2
    assert to_db(radiated_w) + 30 == pytest.approx(power_dbm, abs=2e-3)
