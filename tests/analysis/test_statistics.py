import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rissim
from making import CLOSED, small
from rissim import analysis
from rissim.results import batch_means


@pytest.fixture(scope="module")
def run():
    busy = {
        "time.duration_s": 3,
        "bs.antennas": 8,
        "users.arrival_rate_hz": 3,
        "users.mean_stay_s": 1,
    }
    return rissim.simulate(small(busy, {"traffic.model": "packets"}), "joint", seed=2)


@pytest.fixture(scope="module")
def scripted():
    """Surface 0 is on in slots 2-4 and 7-9 of ten, surface 1 always, and surface 2 never."""
    prices = {"time.duration_s": 0.1, "ris.switch_energy_j": 0.5, "users.initial": 1}

    def rule(observation):
        return [observation.slot in (2, 3, 4, 7, 8, 9), True, False]

    return rissim.simulate(small(CLOSED, prices), rissim.Composed(on_off=rule))


def test_a_windows_efficiency_is_its_bits_over_its_joules(run):
    windows = analysis.windowed(run, 0.7)
    assert windows.duration_s.tolist() == pytest.approx([0.7, 0.7, 0.7, 0.7, 0.2])
    for window in windows.itertuples():
        rows = run.slots[70 * window.Index :][:70]
        assert window.time_s == pytest.approx(rows.time_s.iloc[0])
        assert window.energy_efficiency_bpj == pytest.approx(rows.bits.sum() / rows.energy_j.sum())
        assert window.outage_fraction == pytest.approx(
            rows.users_in_outage.sum() / rows.users.sum()
        )


def test_cumulative_efficiency_and_components_end_at_the_totals(run):
    joules = run.slots.energy_j.sum()
    so_far = analysis.cumulative_efficiency(run)
    assert (so_far.index[-1], so_far.iloc[-1]) == pytest.approx((3, run.slots.bits.sum() / joules))
    assert analysis.energy_by_component(run).sum() == pytest.approx(joules)


def test_a_warm_up_is_cut_from_every_table(run):
    rest = analysis.cut_warmup(run, 1.1)
    assert rest.slots.slot.tolist() == list(range(110, 300))
    assert min(rest.users.time_s.min(), rest.events.time_s.min()) >= 1.1
    assert rest.summary()["bits"] == pytest.approx(run.slots.bits[110:].sum())
    with pytest.raises(rissim.InputError, match="warmup_s"):
        analysis.cut_warmup(run, 3)


def test_a_folder_gives_what_memory_gives(run):
    run.save("run")
    for function in (analysis.windowed, analysis.per_user, analysis.per_surface, analysis.spells):
        assert function("run").equals(function(run))


def test_duty_cycles_and_energy_by_hand(scripted):
    table = analysis.per_surface(scripted)
    assert table.duty_cycle.tolist() == pytest.approx([0.6, 1, 0])
    assert table.energy_j.tolist() == pytest.approx([0.32 * 0.06, 0.32 * 0.1, 0])  # 32 x 10 mW
    assert table.energy_switch_j.tolist() == pytest.approx([1.5, 0.5, 0])
    assert table.toggle_rate_hz.tolist() == pytest.approx([30, 10, 0])


def test_spells_by_hand(scripted):
    first = analysis.spells(scripted).query("ris == 0")
    assert first.on.tolist() == [False, True, False, True]
    assert first.start_s.tolist() == pytest.approx([0, 0.02, 0.05, 0.07])
    assert first.duration_s.tolist() == pytest.approx([0.02, 0.03, 0.02, 0.03])
    assert first.censored.tolist() == [True, False, False, True]


def test_fairness_is_one_over_n_when_one_user_has_it_all():
    class Favourite:
        def decide(self, observation):
            idle = rissim.Decision.idle(observation.problem)
            beams = np.zeros_like(idle.beamformers)
            beams[:, 0] = 1
            return rissim.Decision(idle.on, idle.phases, beams)

    run = rissim.simulate(small(CLOSED), Favourite())
    assert analysis.fairness(run) == pytest.approx(1 / 4)
    assert analysis.per_user(run).outage_fraction.tolist()[1:] == [1, 1, 1]
    assert analysis.rate_quantiles(run, [0.7]).item() == 0


def test_the_median_delay_splits_the_bits_in_half(run):
    median_s, rows = analysis.delay_quantiles(run, [0.5]).item(), run.users
    below, up_to = (
        rows.rate_bps[pick].sum() for pick in (rows.delay_s < median_s, rows.delay_s <= median_s)
    )
    assert below <= rows.rate_bps.sum() / 2 <= up_to
    assert analysis.per_user(run).bits.sum() == pytest.approx(run.slots.bits.sum())


def test_the_interval_of_a_mean_is_students():
    samples = [3.0, 1.0, 4.0, 1.0, 5.0]
    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.9)
    assert analysis.mean_interval(samples, 0.9) == pytest.approx((2.8, *expected))
    assert math.isnan(analysis.mean_interval([1.0]).low)


def test_intervals_of_a_ratio_cover_95_in_100():
    """The ratio of the means is 19 / 9; the mean of the ratios would be 2."""
    rng, hits = np.random.default_rng(0), []
    for _ in range(4000):
        joules = rng.gamma(9, size=20)
        bits = joules * (1 + joules / 9 + rng.standard_normal(20))
        interval = analysis.ratio_interval(bits, joules)
        hits.append(interval.low < 19 / 9 < interval.high)
    assert 0.93 < np.mean(hits) < 0.965


@pytest.mark.slow
def test_batch_means_cover_the_ergodic_efficiency_of_a_rayleigh_link():
    """One antenna at a fixed power: the mean rate is B exp(1/s) E1(1/s) / ln 2 at mean SNR s."""
    from scipy.special import exp1

    class OneWatt:
        def decide(self, observation):
            return rissim.Decision([], [], [[1.0]])

    link = {"bs.antennas": 1, "ris.count": 0, "users.initial": 0, "blockage.loss_db": 0}
    scenario = small(CLOSED, link, {"time.duration_s": 1, "time.coherence_s": 0.01})
    snr = 10**-3.53 / 100**3.76 / 10**-13.4
    truth = 1e6 * math.exp(1 / snr) * exp1(1 / snr) / math.log(2) / (1 / 0.8 + 10**0.9 + 0.01)
    hits = []
    for seed in range(200):
        simulation = rissim.Simulation(scenario, OneWatt(), seed)
        simulation.add_user("a", (100, 0))
        simulation.run()
        interval = analysis.efficiency_interval(simulation.result())
        hits.append(interval.low < truth < interval.high)
    assert 0.91 <= np.mean(hits) <= 0.99


def test_differences_are_paired_seed_by_seed():
    study = rissim.compare(small(), ["no-ris", "all-on"], seeds=4)
    row = analysis.study_intervals(study).query("metric == 'mean_power_w'").iloc[1]
    power_w = study.runs.pivot(index="seed", columns="controller", values="mean_power_w")
    expected = stats.ttest_rel(power_w["all-on"], power_w["no-ris"]).confidence_interval()
    assert (row.difference_low, row.difference_high) == pytest.approx(tuple(expected))


def test_intervals_keep_to_what_is_possible():
    vary = {"users.min_rate_bps": [9e6, 12e6], "users.initial": [1, 4]}
    study = rissim.sweep(small({"time.duration_s": 0.05}), vary, [0, 1])
    table = analysis.study_intervals(study).set_index("metric")
    assert table.low.min() == 0
    assert table.high["outage_fraction"].max() == 1
    assert table.high["mean_ris_on"].max() == pytest.approx(3)
    assert "(0 to 100)" in repr(study)
    assert analysis.plot_study(study, Figure().subplots(), "outage_fraction").get_ylim()[1] < 105


def test_one_run_gets_an_interval_only_if_it_outlasts_its_users():
    with pytest.warns(UserWarning, match="gets no interval"):
        assert math.isnan(analysis.efficiency_interval(rissim.simulate(small())).low)
    brisk = {"users.arrival_rate_hz": 200, "blockage.fraction": 0, "time.duration_s": 0.5}
    study = rissim.sweep(small(brisk), {"users.mean_stay_s": [0.02, 0.03]}, 1, controller="no-ris")
    rows = analysis.study_intervals(study).query("metric == 'energy_efficiency_bpj'")
    assert (rows.low < rows.high).tolist() == [True, False]


@pytest.mark.parametrize(
    ("settings", "correlation_time_s"),
    [
        ({}, 20),
        (CLOSED, 300),  # the walk across the area
        (CLOSED | {"mobility.model": "static"}, math.inf),
        (
            CLOSED
            | {"mobility.model": "static", "users.initial": 1, "users.positions_m": [[9, 9]]},
            4,
        ),
        ({"load.profile": [1, 2]}, 86400),
    ],
)
def test_a_scenarios_memory_is_its_slowest_change(settings, correlation_time_s):
    assert batch_means.correlation_time_s(small(settings)) == correlation_time_s
