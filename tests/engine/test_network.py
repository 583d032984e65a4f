"""Networks of cells, against hand calculations and closed forms."""

import itertools
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import making
import rissim
from rissim.channel.layout import Layout
from rissim.channel.tr38901 import sector_gain, uma_path_loss_db
from rissim.control.cells.load_model import idle_power_w

STILL = making.CLOSED | {"mobility.model": "static", "blockage.fraction": 0}
TWO = STILL | {
    "network.sites_m": [[-100, 0], [100, 0]],
    "bs.antennas": 1,
    "ris.count": 0,
    "users.initial": 2,
    "users.positions_m": [[-40, 0], [70, 40]],
}
STEADY = {"fading.model": "rician", "fading.rician_factor_db": 100}
PACKETS = {"traffic.model": "packets", "traffic.max_delay_s": 0.1, "users.rate_window_s": 0.1}
NOISE_W = 10**-13.4
LINKS = """
import numpy as np

class Curve:
    def bits_per_symbol(self, sinr):
        return np.minimum(0.6 * np.log2(1 + sinr), 4.4)

class Table:
    spectral_efficiency = (0.5, 1, 2, 4)

    def bler(self, mcs, sinr):
        return float(np.exp(-sinr / 2 ** self.spectral_efficiency[mcs]))
"""
POLICIES = """
import numpy as np

class Fixed:
    def __init__(self, on):
        self.on = on

    def cells_on(self, state):
        return self.on[min(int(state.time_s * 10 + 1e-6), len(self.on) - 1)]

class Random:
    def reset(self, context):
        self.rng = context.rng

    def cells_on(self, state):
        return state.on ^ (self.rng.random(len(state.on)) < 0.1)
"""


def policy(name, **options):
    Path("policies.py").write_text(POLICIES)
    return {"network.policy": f"policies.py:{name}", "network.options": options}


def gain(distance_m):
    return 10**-3.53 * distance_m**-3.76


class Watts:
    """Each cell shares this much among its users, from its first antenna."""

    def __init__(self, watts=(1, 2), on=False):
        self.watts, self.on, self.seen = watts, on, []

    def decide(self, observation):
        self.seen.append(observation)
        idle = rissim.Decision.idle(observation.problem)
        beams = idle.beamformers.copy()
        beams[0] = np.sqrt(self.watts[observation.cell] / max(beams.shape[1], 1))
        return rissim.Decision(idle.on | self.on, idle.phases, beams)


def test_two_cells_match_a_hand_calculation():
    controller = Watts()
    users = rissim.simulate(making.small(TWO, STEADY), controller).users
    heard_w = np.array([2 * gain(140), gain(np.hypot(170, 40))])
    sinr = np.array([gain(60), 2 * gain(50)]) / (heard_w + NOISE_W)
    assert users.cell[:2].tolist() == [0, 1]
    assert users.interference_w[:2].to_numpy() == pytest.approx(heard_w, rel=1e-3, abs=0)
    assert users.sinr_db[:2].to_numpy() == pytest.approx(10 * np.log10(sinr), abs=0.01)

    first, second = controller.seen[:2]  # cell 0's alone: the other has a copy
    assert (first.interference_w[0], second.interference_w[0]) == (0, users.interference_w[0])
    assert second.positions_m.tolist() == [[60, 0]]
    scale = abs(second.problem.direct / first.problem.direct) ** 2
    assert scale == pytest.approx(NOISE_W / (NOISE_W + heard_w[0]), rel=1e-3)


def test_a_silent_cell_interferes_with_nobody():
    assert not rissim.simulate(making.small(TWO), Watts((1, 0))).users.interference_w[::2].any()


def test_another_cells_surface_scatters_its_beam():
    surface = {
        "ris.count": 1,
        "ris.positions_m": [[0, 0]],
        "ris.cell": [1],
        "channel.direct_loss_db": 200,
    }
    users = rissim.simulate(
        making.small(TWO, STEADY, surface, {"ris.elements": 4}), Watts((0, 2), True)
    ).users
    heard_w = users.query("user == '0'").interference_w
    assert (users.cell == 1).all()  # with no direct links, the surface decides
    assert not heard_w.any()
    far = surface | {"channel.direct_loss_db": 0, "ris.elements": 64}
    with_it, without = (
        rissim.simulate(making.small(TWO, STEADY, far), Watts((0, 2), on)).users.interference_w[0]
        for on in (True, False)
    )
    # The user is in line with the hop, so the 8 columns add in phase. The 8 rows look down.
    rows = np.exp(1j * np.pi * np.arange(8) * 8.5 / np.hypot(40, 8.5)).sum()
    by_hand_w = 2 * abs(8 * rows) ** 2 * 1e-6 * (100 * 40) ** -2.2
    assert with_it - without == pytest.approx(by_hand_w, rel=1e-3, abs=0)


def test_rayleigh_coverage_matches_its_closed_form():
    three = {
        "network.sites_m": [[-100, 0], [100, 0], [0, 120]],
        "users.initial": 3,
        "users.positions_m": [[-10, 10], [100, 20], [0, 130]],
        "channel.noise_dbm": -200,
        "time.coherence_s": 0.01,
        "time.duration_s": 10,
    }
    users = rissim.simulate(making.small(TWO, three), Watts((1, 1, 1))).users
    own, *others = gain(np.hypot([90, 110, 10], [10, 10, 110]))
    for threshold in (0.3, 1, 4):
        covered = (users.sinr_db[::3] > 10 * np.log10(threshold)).mean()
        assert covered == pytest.approx(
            np.prod(1 / (1 + threshold * np.array(others) / own)), abs=0.045
        )


@pytest.mark.parametrize("base", ["default", "umi"])
def test_one_listed_site_gives_the_numbers_of_no_network(base):
    busy = {"users.arrival_rate_hz": 20, "users.mean_stay_s": 0.2, "ris.phase_bits": 0} | PACKETS
    alone, listed = (
        rissim.simulate(making.small(busy, sites, base=base), "all-on", 1)
        for sites in ({}, {"network.sites_m": [[0, 0]]})
    )
    for table, column in [("users", "sinr_db"), ("slots", "energy_j"), ("cells", "bits")]:
        ours, theirs = (getattr(run, table)[column].to_numpy() for run in (listed, alone))
        assert ours == pytest.approx(theirs, rel=1e-5)


def test_a_handover_waits_for_its_margin_and_its_time_and_interrupts():
    timing = {"network.time_to_trigger_s": 0.05, "network.interruption_s": 0.02}
    settings = making.small(TWO, STEADY, PACKETS, timing, {"traffic.rate_bps": 0})
    simulation = rissim.Simulation(settings, Watts())
    for slot in range(30):
        if slot in (2, 10):  # 2.6 dB stronger, and then 3.9
            simulation.move_user("0", (8 if slot == 2 else 12, 0))
        if slot == 15:
            simulation.offer_traffic("0", 1000)
        simulation.step()
    run = simulation.result()
    mover = run.users.query("user == '0'")
    assert mover.cell.tolist() == [0] * 15 + [1] * 15
    assert run.events.query("kind == 'handover'")[["time_s", "id"]].to_numpy().tolist() == [
        [0.15, "0"]
    ]
    assert mover.backlog_bits.tolist()[14:18] == [0, 1000, 1000, 0]


def test_a_cell_that_is_switched_off_draws_its_off_power_and_takes_time_to_start():
    plan = policy("Fixed", on=[[1, 1], [1, 0], [1, 1]])
    costs = {"network.off_power_w": 0.5, "network.wake_s": 0.04, "network.time_to_trigger_s": 0}
    run = rissim.simulate(making.small(TWO, plan, costs), Watts())
    cell = run.cells.query("cell == 1")
    assert cell.state.tolist() == ["awake"] * 10 + ["off"] * 10 + ["waking"] * 4 + ["awake"] * 6
    assert cell.energy_j.to_numpy()[[15, 22]] == pytest.approx([0.005, 10**0.9 / 100])
    assert run.users.query("user == '1'").cell.tolist() == [1] * 10 + [0] * 14 + [1] * 6


@pytest.mark.parametrize("seed", range(3))
def test_bits_and_joules_add_up_across_handovers_and_switch_offs(seed):
    restless = {
        "network.rings": 1,
        "network.spacing_m": 60,
        "network.wake_s": 0.02,
        "network.time_to_trigger_s": 0.01,
        "network.off_power_w": 0.3,
        "mobility.min_speed_mps": 100,
        "mobility.max_speed_mps": 200,
        "users.arrival_rate_hz": 30,
        "users.mean_stay_s": 0.3,
        "ris.count": 1,
        "ris.ring_radius_m": 20,
        "ris.switch_energy_j": 0.1,
        "bs.sleep_states": [{"name": "nap", "power_w": 1, "wake_s": 0.01, "wake_j": 0.01}],
        "log.decisions": True,
    } | [{}, {"link.model": "nr"}, {"csi.model": "pilots"}][seed]
    rissim.simulate(making.small(restless, PACKETS, policy("Random")), seed=seed, out="run")
    run = rissim.load_result("run")
    slots, cells = run.slots, run.cells.groupby("slot")[["bits", "energy_j", "users"]].sum()
    assert {"handover", "cell_off", "cell_on"} <= set(run.events.kind)
    assert cells.to_numpy() == pytest.approx(slots[list(cells)].to_numpy())
    held = (slots.offered_bits - slots.bits - slots.dropped_bits).cumsum()
    assert held.to_numpy() == pytest.approx(slots.backlog_bits, abs=1e-3)
    assert not run.cells.query("state == 'off'").bits.any()
    beams = run.beams.merge(run.users[["slot", "user", "cell"]]).merge(run.cells)
    radiated_j = ((beams.real**2 + beams.imag**2) * beams.resource_use).sum() * 0.01
    assert radiated_j == pytest.approx(0.8 * slots.energy_tx_j.sum())


def test_by_load_finds_the_best_subset():
    light = (
        STILL
        | PACKETS
        | {
            "network.sites_m": [[-150, 0], [0, 60], [150, 0]],
            "users.initial": 4,
            "users.positions_m": [[-170, 20], [-130, -30], [160, 30], [140, -20]],
            "bs.max_power_dbm": 10,
            "ris.count": 0,
            "traffic.rate_bps": 1e6,
        }
    )

    def watts(settings):
        summary = rissim.simulate(making.small(light, settings), seed=1).between(0.1).summary()
        return summary["mean_power_w"] if summary["drop_fraction"] < 0.01 else np.inf

    subsets = list(itertools.product([0, 1], repeat=3))[1:]
    found = {on: watts(policy("Fixed", on=[list(on)])) for on in subsets}
    assert sum(best := min(found, key=found.get)) == 2
    assert watts({"network.policy": "by-load"}) < 1.05 * found[best]


def test_by_load_keeps_more_cells_on_for_more_headroom():
    many = {"network.rings": 1, "ris.count": 0, "users.initial": 14, "time.duration_s": 0.01}
    light = {"users.min_rate_bps": 1e4, "blockage.fraction": 0, "network.policy": "by-load"}

    def cells_on(headroom_db):
        scenario = making.small(STILL, many, light, {"network.options.headroom_db": headroom_db})
        return (rissim.simulate(scenario, making.Idle()).cells.state != "off").sum()

    assert cells_on(0) < cells_on(35)


def test_own_sources_give_each_cells_channels():
    Path("mine.py").write_text(
        "import numpy as np, rissim\n"
        "class Free:\n"
        "    def channels(self, moment):\n"
        "        assert moment.station_m[0] == [-100, 100][moment.cell]\n"
        "        far = np.linalg.norm(moment.positions_m, axis=1, keepdims=True)\n"
        "        return rissim.Channels(1e-4 / far, np.zeros((0, 1)), np.zeros((len(far), 0)))\n"
    )
    scenario = making.small(TWO, {"channel.model": "mine.py:Free"})
    sinr = 1e-8 / 60**2 / (2e-8 / 140**2 + NOISE_W)
    assert rissim.simulate(scenario, Watts()).users.sinr_db[0] == pytest.approx(10 * np.log10(sinr))


def test_cells_can_be_stepped_from_outside():
    simulation = rissim.Simulation(making.small(TWO), Watts())
    with pytest.raises(rissim.InputError, match=r"2 cells: use observe\(cell\)"):
        simulation.observe()
    report = simulation.step({1: rissim.Decision.idle(simulation.observe(1).problem)})
    assert (report.cell_bits > 0).tolist() == [True, False]


@pytest.mark.parametrize("rings", [1, 2])
def test_with_wrap_around_every_site_has_the_centres_neighbours(rings):
    layout = Layout(making.small({"network.rings": rings}))
    distances_m = np.sort(np.linalg.norm(layout.offsets_m(layout.stations.sites_m), axis=2))
    assert distances_m[0, :7] == pytest.approx([0] + [200] * 6)
    assert distances_m == pytest.approx(np.tile(distances_m[0], (len(distances_m), 1)), abs=1e-6)


def test_uma_and_the_sector_pattern_by_hand():
    """TR 38.901, Tables 7.4.1-1 and 7.3-1, at 5 GHz. The breakpoint is at 800 m."""
    loss_db = uma_path_loss_db(np.array([100, 100, 1000]), 25, 1.5, 5e9, np.array([1, 0, 1]))
    assert loss_db == pytest.approx([86.236, 106.136, 109.725], abs=0.01)
    gains = sector_gain(np.array([0, 32.5, 180]), np.zeros(3), 0, 10)
    assert 10 * np.log10(gains) == pytest.approx([18, 15, -12])


def test_shadowing_has_its_spread():
    flat = {"network.sites_m": [[0, 0]], "channel.model": "uma", "channel.line_of_sight": "never"}
    shadowed, plain = (
        rissim.coverage(making.small(flat, {"channel.shadowing": on}), 5000).coupling_gain_db
        for on in (True, False)
    )
    assert (shadowed - plain).std() == pytest.approx(6, rel=0.04)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"network.rings": 1, "network.sites_m": [[0, 0]]}, "network.rings: give either"),
        ({"network.sites_m": [[n, 0] for n in range(201)]}, "201 cells; the limit is 200"),
        ({"network.rings": 2, "ris.count": 200}, "3800 surfaces"),
        ({"network.rings": 2, "bs.antennas": 256, "users.initial": 500}, "links"),
        ({"network.rings": 2, "ris.elements": 20_000}, "1,140,000 in 19 cells"),
        ({"network.rings": 2, "ris.elements": 5000, "bs.antennas": 256}, "channels of 19 cells"),
        ({"network.rings": 1, "relay.enabled": True}, "relays need a single cell"),
        ({"ris.positions_m": [[9, 9]] * 3, "ris.cell": [0, 0, 1]}, "ris.cell: needs a cell"),
        (
            {"network.policy": "by-load", "network.options": {"period_s": 0}},
            "network.options.period_s",
        ),
    ],
)
def test_what_cannot_run_is_refused_at_once(settings, words):
    with pytest.raises(rissim.InputError, match=words):
        rissim.Simulation(making.small(settings))


def test_a_policys_fault_is_named():
    with pytest.raises(rissim.ControllerError, match=r"Fixed', slot 0: cells_on has shape \(1,\)"):
        rissim.simulate(making.small(TWO, policy("Fixed", on=[[1]])))


def test_bursts_are_timed_for_the_interference_that_they_will_meet():
    """Neighbours sleep in step, so the slot before a burst is silent."""
    sleeping = {"bs.sleep_power_w": 2, "traffic.rate_bps": 1e6, "time.duration_s": 2}
    near = {"users.positions_m": [[-20, 0], [20, 0]]}  # a SIR of 6.6 dB
    log = rissim.simulate(making.small(TWO, STEADY, PACKETS, sleeping, near)).slots.tail(150)
    assert (log.bits == 0).mean() > 0.3
    assert log.dropped_bits.sum() == 0


def test_each_neighbour_has_a_handover_timer_of_its_own():
    sites = {"network.sites_m": [[-100, 0], [100, 30], [100, -30]]}
    simulation = rissim.Simulation(
        making.small(TWO, sites, {"network.time_to_trigger_s": 0.1}), making.Idle()
    )
    simulation.step()
    for slot in range(1, 20):  # the two neighbours take turns to be the strongest
        simulation.move_user("0", (50, 2 if slot % 2 else -2))
        simulation.step()
    handovers = simulation.result().events.query("kind == 'handover'")
    assert handovers.time_s.tolist() == [0.11]


@pytest.mark.parametrize("rings", [1, 2])
def test_by_load_switches_empty_cells_off_however_many_there_are(rings):
    """Each saves 0.44 W, which is 0.1% of the larger network's power."""
    many = {"network.rings": rings, "network.sectors": 3, "ris.count": 0, "users.initial": 3}
    policy = {"network.policy": "by-load", "network.off_power_w": 7.5, "time.duration_s": 0.01}
    cells = rissim.simulate(making.small(STILL, many, policy), making.Idle()).cells
    assert (cells.state != "off").sum() <= 3


@pytest.mark.parametrize(
    "sleep",
    [
        {},
        {"bs.sleep_power_w": 1},
        {
            "bs.sleep_power_w": 2,
            "bs.sleep_states": [{"name": "nap", "power_w": 0.5, "wake_j": 0.01}],
        },
    ],
)
def test_by_loads_forecast_of_an_empty_cell_is_what_it_draws(sleep):
    ssb = {"bs.ssb_period_s": 0.05, "bs.ssb_duration_s": 0.004, "bs.ssb_power_fraction": 0.5}
    scenario = making.small(STILL, PACKETS, ssb, sleep, {"users.initial": 0, "time.duration_s": 1})
    drawn_w = rissim.simulate(scenario).between(0.5).summary()["mean_power_w"]
    assert idle_power_w(scenario.bs, scenario) == pytest.approx(drawn_w, rel=1e-6)


@pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
@pytest.mark.parametrize("controller", ["adaptive", "joint"])
@pytest.mark.parametrize(
    "csi",
    [{}, {"csi.error_fraction": 0.1}, {"csi.delay_blocks": 1}, {"csi.model": "pilots"}],
    ids=["perfect", "noisy", "old", "pilots"],
)
@pytest.mark.parametrize("link", ["shannon", "nr", "links.py:Curve", "links.py:Table"])
def test_an_empty_cell_far_away_changes_nothing(link, csi, controller):
    Path("links.py").write_text(LINKS)
    rng = random.Random(f"{link}{csi}{controller}")
    settings = making.small(
        csi,
        rng.choice([{}, PACKETS, PACKETS | {"bs.sleep_power_w": 1}]),
        rng.choice([{}, {"fading.model": "rician", "fading.doppler": "jakes"}]),
        rng.choice([{}, {"ris.kind": "active"}]),
        {"link.model": link, "time.duration_s": 0.15, "seed": rng.randrange(1000)},
    )
    alone, beside = (
        rissim.simulate(settings, controller, overrides={"network.sites_m": sites_m})
        for sites_m in ([[0, 0]], [[0, 0], [9e4, 0]])
    )
    assert alone.slots.bits.any()
    pd.testing.assert_frame_equal(beside.users, alone.users, rtol=1e-6)
    assert beside.cells.query("cell == 0").energy_j.to_numpy() == pytest.approx(
        alone.cells.energy_j
    )


def test_a_user_who_is_given_a_speed_fades_at_that_speed():
    def next_blocks_differ(speed_mps):
        simulation = rissim.Simulation(making.small(TWO, {"fading.doppler": True}), making.Idle())
        before = simulation.observe(0).problem.direct
        simulation.move_user("0", (-40, 0), speed_mps)
        simulation.step()
        simulation.step()
        return not np.allclose(simulation.observe(0).problem.direct, before, atol=0)

    assert next_blocks_differ(1.0)
    assert not next_blocks_differ(0.0)
