"""Planning on a link's own curve."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import making
import rissim
from rissim.model.link import Shannon

NR = {"link.model": "nr"}


def test_shannon_with_a_gap_and_a_cap():
    capped = {"link.gap_db": 3, "link.max_bits_per_symbol": 4}
    users = rissim.simulate(making.small(capped), "paper", 1).users
    bits = np.minimum(np.log2(1 + 10 ** ((users.sinr_db - 3) / 10)), 4)
    assert users.rate_bps.to_numpy() == pytest.approx(1e6 * bits)
    assert users.sinr_db.max() == pytest.approx(3 + 10 * np.log10(15), abs=0.05)


@pytest.mark.parametrize(("seed", "gap", "cap"), [(0, 2, np.inf), (1, 4, 1.5), (2, 0.5, 3)])
def test_beams_match_a_general_optimiser(seed, gap, cap):
    problem = making.problem(seed, users=2, antennas=2, elements=(1,), min_rate_bps=0.3e6)
    problem = replace(problem, link=Shannon(gap, cap), max_power_w=40.0)

    def outcome(x):
        beams = (x[:4] + 1j * x[4:]).reshape(2, 2)
        return rissim.evaluate(problem, rissim.Decision([False], [0.0], beams))

    limits = [lambda x: 40 - x @ x, lambda x: outcome(x).rates_bps / 0.3e6 - 1]
    found = [
        minimize(
            lambda x: -outcome(x).energy_efficiency_bpj / 1e5,
            start,
            method="SLSQP",
            constraints=[{"type": "ineq", "fun": limit} for limit in limits],
        ).x
        for start in np.random.default_rng(0).normal(size=(4, 8))
    ]
    best = max(outcome(x).energy_efficiency_bpj for x in found if outcome(x).feasible)
    ours = rissim.evaluate(problem, rissim.solve(problem, "no-ris"))
    assert ours.feasible
    assert ours.energy_efficiency_bpj >= 0.999 * best


@pytest.mark.parametrize("controller", ["adaptive", "joint", "random-phase"])
def test_no_sinr_is_bought_past_an_mcs(controller):
    near = {"area.side_m": 200, "blockage.fraction": 0.2}
    run = rissim.simulate(making.small(NR, near), controller, 1)
    assert run.users.mcs.max() == 27
    assert run.users.sinr_db.max() < 24.96 + 0.5
    assert run.users.groupby("mcs").sinr_db.agg(np.ptp).max() < 0.01
    assert run.summary()["outage_fraction"] == 0


def test_planning_on_the_real_curve_beats_shannons_at_any_margin():
    problems = [next(making.observations(making.small(NR), seed)).problem for seed in range(6)]

    def efficiency(link=None):
        decisions = (rissim.solve(replace(p, link=link or p.link), "joint") for p in problems)
        pairs = zip(problems, decisions, strict=True)
        return sum(rissim.evaluate(*pair).energy_efficiency_bpj for pair in pairs)

    assert efficiency() > 1.02 * max(efficiency(Shannon(gap)) for gap in (1, 2, 4, 8))


def own(body):
    Path("mine.py").write_text(f"import numpy as np\nclass Mine:\n    {body}\n")
    return making.small({"link.model": "mine.py:Mine"})


def test_an_own_curve_gives_the_rates_and_travels_with_the_run():
    scenario = own("def bits_per_symbol(self, sinr): return np.minimum(np.log2(1 + sinr) / 2, 2)")
    users = rissim.simulate(scenario, seed=1, out="run").users
    bits = np.minimum(np.log2(1 + 10 ** (users.sinr_db / 10)) / 2, 2)
    assert users.rate_bps.to_numpy() == pytest.approx(1e6 * bits)
    assert users.sinr_db.max() == pytest.approx(10 * np.log10(15), abs=0.05)
    Path("mine.py").unlink()
    assert rissim.simulate("run").users.equals(users)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("pass", "needs either bits_per_symbol"),
        ("def bits_per_symbol(self, s): return 1 / (1 + s)", "falls as the SINR rises"),
        ("def bits_per_symbol(self, s): return 0 * s", "is 0 at every SINR"),
        ("def bits_per_symbol(self, s): return 1", "has shape"),
        ("def bits_per_symbol(self, s): return 1 / 0", "raised ZeroDivisionError"),
        ("def bler(self, mcs, s): return 0", "spectral_efficiency must list"),
        ("spectral_efficiency = [1]; bler = lambda *_: 7", "from 0 to 1, not 7"),
        ("spectral_efficiency = [1]; bler = lambda *_: 1", "no MCS ever reaches"),
    ],
)
def test_a_bad_link_is_named(body, words):
    with pytest.raises(rissim.InputError, match=f"link.model.*Mine.*{words}"):
        rissim.simulate(own(body))
