import itertools

import numpy as np
import pytest

import making
import rissim
from rissim import Decision, InputError, evaluate, solve
from rissim.solvers.joint import solve_precoder

PIN = [{"phase_deg": 0}, {"phase_deg": 180, "gain_db": -1, "power_w": 0.3}]
UNEVEN = [
    {"phase_deg": -160, "gain_db": -2, "power_w": 0.5},
    {"phase_deg": 0, "gain_db": -6},
    {"phase_deg": 100, "power_w": 0.1},
]


@pytest.mark.parametrize(("phase", "measured_w"), [(0, 6.52), (np.pi, 12.66)])
def test_the_pin_surface_draws_what_was_measured(phase, measured_w):
    scenario = rissim.load_scenario(making.ROOT / "scenarios/pin.toml", {"ris.count": 1})
    simulation = rissim.Simulation(scenario)
    beams = Decision.idle(simulation.observe().problem).beamformers
    report = simulation.step(Decision([True], np.full(512, phase), beams))
    assert report.energy_ris_j / 0.01 == pytest.approx(measured_w, abs=0.005)


def test_each_phase_goes_to_the_nearest_state():
    problem = making.problem(users=1, antennas=1, elements=(5,), ris_states=UNEVEN)
    asked = np.radians([-79, 49, 51, 151, 279 - 720])
    expected = 10 ** (np.array([-6, -6, 0, -2, -2]) / 20) * np.exp(
        1j * np.radians([0, 0, 100, 200, 200])
    )
    by_hand = problem.direct.conj() + (problem.ris_user.conj() * expected) @ problem.bs_ris
    assert problem.effective_channel([True], asked) == pytest.approx(by_hand)
    outcome = evaluate(problem, Decision([True], asked, [[1]]))
    assert outcome.power_ris_w == pytest.approx([5 * 0.2 + 0.1 + 2 * 0.5])


@pytest.mark.parametrize(("least", "loss_db"), [(0.8, 1.08), (0.5, 3.02), (0.2, 5.51)])
def test_abeywickramas_losses_and_what_a_search_wins_back(least, loss_db):
    angles = np.radians(np.arange(0, 360, 5))
    amplitudes = (1 - least) * ((np.sin(angles - 0.43 * np.pi) + 1) / 2) ** 1.6 + least
    states = [
        {"phase_deg": np.degrees(angle), "gain_db": 20 * np.log10(amplitude)}
        for angle, amplitude in zip(angles, amplitudes, strict=True)
    ]
    ideal = np.linspace(0, 2 * np.pi, 720, endpoint=False) + 0.001
    problem = rissim.Problem.from_arrays(
        direct=[[0]],
        bs_ris=np.full((720, 1), 1e-8),
        ris_user=[np.exp(1j * ideal)],
        elements=[720],
        ris_states=states,
    )

    def lost_db(phases):
        return -20 * np.log10(abs(problem.effective_channel([True], phases).item()) / 720e-8)

    assert lost_db(ideal) == pytest.approx(loss_db, abs=0.02)
    # With one path an element, the best is to take each one's longest reach along the sum.
    reach = (amplitudes * np.cos(angles - ideal[:, None])).max(axis=1).mean()
    assert lost_db(solve(problem).phases) == pytest.approx(-20 * np.log10(reach), abs=0.02)


def best_by_enumeration(problem, angles):
    best = 0.0
    for on in map(np.array, itertools.product((False, True), repeat=problem.ris_count)):
        phases, active = np.zeros(problem.element_count), on.repeat(problem.elements)
        for chosen in itertools.product(angles, repeat=active.sum()):
            phases[active] = np.radians(chosen)
            outcome = evaluate(problem, Decision(on, phases, solve_precoder(problem, on, phases)))
            best = max(best, outcome.feasible * outcome.energy_efficiency_bpj)
    return best


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("kind", "angles", "elements"),
    [
        ({"phase_bits": 1}, (0, 180), (4, 3)),
        ({"ris_states": PIN}, (0, 180), (3, 2, 2)),
        ({"ris_states": UNEVEN}, (0, 100, 200), (2, 2)),
    ],
)
def test_the_search_finds_what_enumeration_does(kind, angles, elements, seed):
    problem = making.problem(seed, 1 + seed % 3, 3, elements, ris_element_w=0.05, **kind)
    outcome = evaluate(problem, solve(problem))
    assert outcome.feasible
    assert outcome.energy_efficiency_bpj >= 0.995 * best_by_enumeration(problem, angles) > 0


@pytest.mark.parametrize("name", ["joint", "adaptive", "all-on"])
def test_a_costly_state_is_used_less_than_rounding_would(name):
    dear = [{"phase_deg": 0}, {"phase_deg": 180, "power_w": 0.05}]
    problem = making.problem(1, 2, 4, (200,), ris_element_w=0.001, ris_states=dear)
    found, on = solve(problem, name), np.ones(1, bool)
    rounded = solve(making.problem(1, 2, 4, (200,), ris_element_w=0.001), "all-on").phases
    rival = evaluate(problem, Decision(on, rounded, solve_precoder(problem, on, rounded)))
    assert np.mean(found.phases > 1) < 0.35
    assert evaluate(problem, found).energy_efficiency_bpj > 1.1 * rival.energy_efficiency_bpj


@pytest.mark.parametrize(
    ("states", "words"),
    [
        ([{"phase_deg": 0}, {"phase_deg": 360}], "same phase_deg"),
        ([{"phase_deg": 0, "gain_db": 1}], "gain_db"),
        ([{"power_w": 0}], "phase_deg"),
        ([0, 180], "states"),
    ],
)
def test_bad_states_are_refused(states, words):
    with pytest.raises(InputError, match=words):
        making.problem(ris_states=states)
    with pytest.raises(InputError, match=f"(?=ris.states).*{words}"):
        making.small({"ris.states": states})
