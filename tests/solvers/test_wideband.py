"""The joint solver over several sub-bands, and with analogue beams."""

import numpy as np
import pytest
from scipy.optimize import minimize

import making
import rissim
from rissim.engine.links import open_links
from rissim.model.records import with_fields

RATE_ALONE = {
    "bandwidth_hz": 1,
    "noise_w": 1,
    "max_power_w": 1,
    "bs_circuit_w": 1e6,
    "min_rate_bps": 0,
    "ris_element_w": 0,
}


def selective(seed, subbands=4, users=2, antennas=3, elements=12, taps=3, **keys):
    rng = np.random.default_rng(seed)
    to_subbands = np.exp(-2j * np.pi * np.outer(np.arange(subbands), np.arange(taps)) / subbands)

    def link(*shape):
        return np.tensordot(to_subbands, making.gaussian(rng, taps, *shape), 1) / taps**0.5

    return rissim.Problem.from_arrays(
        direct=link(users, antennas),
        bs_ris=link(elements, antennas),
        ris_user=0.4 * link(users, elements),
        elements=[elements],
        **RATE_ALONE | keys,
    )


def rates(problem, phases, beams):
    """The signal model, written apart from the simulator's."""
    band = problem.subbands
    channel = band.direct.conj() + band.ris_user.conj() * np.exp(1j * phases) @ band.bs_ris
    heard = abs(channel @ beams) ** 2
    total = heard.sum(axis=2) + problem.noise_w / len(heard)
    return np.log2(total / (total - heard.diagonal(axis1=1, axis2=2))).mean(axis=0)


def slow_search(problem, starts):
    """The best sum rate that L-BFGS finds over all phases and beams together."""
    band = problem.subbands
    count, users, antennas = band.direct.shape
    elements = problem.element_count

    def loss(x):
        raw = x[elements:].view(complex).reshape(count, antennas, users)
        norm = np.linalg.norm(raw)
        beams = raw / norm
        second = band.ris_user.conj() * np.exp(1j * x[:elements])
        channel = band.direct.conj() + second @ band.bs_ris
        heard = channel @ beams
        total = (abs(heard) ** 2).sum(axis=2) + 1 / count
        others = total - abs(heard.diagonal(axis1=1, axis2=2)) ** 2
        slope = heard * (1 / total[..., None] - (1 - np.eye(users)) / others[..., None])
        by_beam = 2 * channel.conj().swapaxes(1, 2) @ slope
        by_beam = (by_beam - beams * np.vdot(beams, by_beam).real) / norm
        by_phase = -2 * np.einsum("fkj,fkq,fqj->q", slope.conj(), second, band.bs_ris @ beams).imag
        return -np.log(total / others).sum(), -np.r_[by_phase, by_beam.ravel().view(float)]

    rng = np.random.default_rng(0)
    size = elements + 2 * count * antennas * users
    found = [
        minimize(loss, 2 * rng.normal(size=size), jac=True, method="L-BFGS-B")
        for _ in range(starts)
    ]
    return -min(one.fun for one in found) / count / np.log(2)


def test_joint_has_99_percent_of_a_slow_multi_start_search():
    ratios = []
    for seed, users in enumerate([1, 1, 2, 2, 2, 3]):
        problem = selective(seed, users=users)
        decision = rissim.solve(problem, "joint")
        assert (abs(decision.beamformers) ** 2).sum() <= 1 + 1e-6
        ours = rates(problem, decision.phases, decision.beamformers).sum()
        ratios.append(ours / slow_search(problem, 12))
    assert min(ratios) > 0.99
    assert max(ratios) < 1.05  # so the search is a fair rival


@pytest.mark.parametrize("keys", [{}, {"phase_bits": 1}, {"error_fraction": 0.1}])
def test_equal_subbands_give_the_flat_solution(keys):
    keys = keys | {"min_rate_bps": 2.5, "bs_circuit_w": 1, "max_power_w": 5}
    flat = selective(1, subbands=1, **keys)
    wide = rissim.Problem.from_arrays(
        direct=[flat.direct] * 4,
        bs_ris=flat.bs_ris,
        ris_user=flat.ris_user,
        elements=[12],
        **RATE_ALONE | keys,
    )
    one, four = (rissim.evaluate(p, rissim.solve(p, "no-ris")) for p in (flat, wide))
    assert four.rates_bps == pytest.approx(one.rates_bps, rel=2e-3)
    assert four.power_w == pytest.approx(one.power_w, rel=2e-3)
    one, four = (rissim.evaluate(p, rissim.solve(p, "joint")) for p in (flat, wide))
    # The phases have local optima, and sub-bands bring more starts.
    assert 0.998 < four.energy_efficiency_bpj / one.energy_efficiency_bpj < 1.02


@pytest.mark.parametrize("limit", ["min_rate_bps", "max_rate_bps"])
def test_a_rate_is_split_among_subbands_by_water_filling(limit):
    gains = np.array([8, 2, 0.5, 0.01])
    keys = {limit: 2, "weights": 1e-6} if limit == "min_rate_bps" else {limit: 2}
    problem = rissim.Problem.from_arrays(
        direct=gains[:, None, None] ** 0.5,
        bs_ris=[],
        ris_user=[],
        elements=[],
        **RATE_ALONE
        | {"max_power_w": 9, "bs_circuit_w": 1e-3 if "weights" in keys else 1e6}
        | keys,
    )
    level = (2 ** (4 * 2) / (4 * gains[:3]).prod()) ** (1 / 3)  # three sub-bands are used
    powers_w = abs(rissim.solve(problem, "joint").beamformers.ravel()) ** 2
    assert powers_w == pytest.approx((level - 1 / (4 * gains)).clip(min=0), rel=1e-3, abs=1e-9)


def test_users_get_the_subbands_in_which_they_are_strong():
    direct = np.array([[10, 0.1], [0.1, 10]])[..., None]
    problem = rissim.Problem.from_arrays(
        direct=direct, bs_ris=[], ris_user=[], elements=[], **RATE_ALONE
    )
    outcome = rissim.evaluate(problem, rissim.solve(problem, "joint"))
    assert outcome.rates_bps == pytest.approx([np.log2(101) / 2] * 2, rel=1e-3)
    assert outcome.band_share.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("model", ["shannon", "nr"])
@pytest.mark.parametrize("chains", [None, 2])
def test_minimum_rates_hold_on_selective_channels(model, chains):
    link = open_links(rissim.load_scenario("default", {"link.model": model})).quiet
    for seed in range(12):
        keys = {"min_rate_bps": [2.0, 0.5], "weights": [0.01, 1], "bs_circuit_w": 0.2}
        problem = selective(seed, antennas=16, max_power_w=30, chains=chains, **keys)
        problem = with_fields(problem, link=link)
        assert rissim.evaluate(problem, rissim.solve(problem, "joint")).feasible, seed


def test_one_analogue_beam_is_equal_gain_transmission():
    problem = selective(3, subbands=1, users=1, antennas=16, chains=1)
    sinr = rissim.evaluate(problem, rissim.solve(problem, "no-ris")).sinr
    assert sinr == pytest.approx([abs(problem.direct).sum() ** 2 / 16], rel=1e-3)


@pytest.mark.parametrize("name", ["joint", "adaptive", "random-phase", "full-power"])
def test_analogue_beams_serve_as_many_users_as_there_are_chains(name):
    problem = selective(3, users=5, antennas=32, chains=2)
    beams = rissim.solve(problem, name).beamformers
    assert beams.shape == (32, 5)
    assert np.count_nonzero(beams.any(axis=0)) == 2
    assert abs(beams) == pytest.approx(np.tile(abs(beams[0]), (32, 1)))


def test_zero_forcing_nulls_in_every_subband():
    problem = selective(2)
    decision = rissim.solve(problem, rissim.Composed(beams="zero-forcing"))
    heard = problem.effective_subbands(decision.on, decision.phases) @ decision.beamformers
    assert abs(heard[:, [0, 1], [1, 0]]).max() < 1e-9 < abs(heard[:, [0, 1], [0, 1]]).mean()


def test_the_papers_algorithms_refuse_subbands():
    with pytest.raises((rissim.InputError, rissim.ControllerError), match=r"channel.subbands = 1"):
        rissim.solve(selective(2), "paper")
