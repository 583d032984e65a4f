"""User-perceived throughput (UPT) and resource use in comparisons and sweeps."""

import math
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rissim
from making import CLOSED, ROOT, small
from rissim import analysis
from rissim.results.formatting import study_note, study_table
from rissim.results.study import Study

METRICS = ["upt_mean_bps", "upt_p5_bps", "resource_use"]
# Nothing in this scenario is slower than a slot, so a short run can be cut into batches.
FTP = CLOSED | {
    "users.initial": 2,
    "users.positions_m": [[30, 0], [0, 60]],
    "mobility.model": "static",
    "blockage.fraction": 0,
    "time.coherence_s": 0.01,
    "time.duration_s": 2,
    "ris.count": 0,
    "traffic.model": "ftp",
    "traffic.packet_bits": 50_000,
    "traffic.rate_bps": 5e5,
}
BANDS = {"channel.bandwidth_hz": [1e6, 2e6]}


def intervals(study, metric):
    return analysis.study_intervals(study).query("metric == @metric")


def half_width(residuals):
    return stats.t.ppf(0.975, len(residuals) - 1) * stats.sem(residuals)


@pytest.fixture(scope="module")
def study():
    return rissim.compare(small(FTP), ["full-power", "no-ris"], 3, warmup_s=0.5)


@pytest.fixture(scope="module")
def runs():
    """The study's runs of its first controller."""
    return [rissim.simulate(small(FTP), "full-power", seed) for seed in range(3)]


def test_the_mean_pools_the_files_that_arrived_after_the_warm_up(study, runs):
    upt_bps = [run.files.query("arrival_s >= 0.5").throughput_bps for run in runs]
    counts = np.array([len(one) for one in upt_bps])
    assert study.runs.files[:3].tolist() == counts.tolist()
    assert len(set(counts)) > 1
    mean_bps = np.concatenate(upt_bps).mean()
    residuals = np.array([(one - mean_bps).sum() for one in upt_bps]) / counts.mean()
    found = intervals(study, "upt_mean_bps").iloc[0]
    assert found.estimate == pytest.approx(mean_bps)
    assert found.high == pytest.approx(mean_bps + half_width(residuals))


def test_resource_use_is_a_mean_over_time(study, runs):
    use = np.mean([run.slots.resource_use[50:] for run in runs])
    assert intervals(study, "resource_use").estimate.iloc[0] == pytest.approx(use)


def test_the_percentile_is_the_mean_of_the_runs_own_and_is_paired(study):
    first, second = study.runs.upt_p5_bps.to_numpy().reshape(2, 3)
    found = intervals(study, "upt_p5_bps").iloc[1]
    assert found.estimate == pytest.approx(second.mean())
    assert found.over_baseline == pytest.approx((second - first).mean())
    assert found.over_baseline_high - found.over_baseline == pytest.approx(
        half_width(second - first)
    )


def test_a_run_with_no_file_does_not_count_as_no_throughput():
    rare = small(FTP, {"traffic.rate_bps": 5e4, "time.duration_s": 0.5})
    study = rissim.sweep(rare, {"ris.count": [0]}, 6, controller="full-power")
    some = study.runs.query("files > 0")
    assert 1 < len(some) < 6
    assert intervals(study, "upt_p5_bps").estimate.item() == pytest.approx(some.upt_p5_bps.mean())


def test_one_seed_gives_the_mean_an_interval_unless_the_queues_never_settle():
    loads = {"traffic.rate_bps": [5e5, 5e7]}
    study = rissim.sweep(small(FTP), loads, 1, controller="full-power")
    for metric in METRICS:
        found = intervals(study, metric)
        np.testing.assert_allclose(found.estimate, study.runs[metric])
        assert found.high.notna().tolist() == [metric != "upt_p5_bps", False]
    assert "not delivered whole" in study_note(study)


def test_equal_traffic_at_unequal_throughput_is_noted(study):
    def noted(factor):
        entries = {}
        for point, seed in study._entries:
            entry = study._entries[0, seed]
            upt_bps = entry["summary"]["upt_mean_bps"] * (factor if point else 1)
            entries[point, seed] = entry | {"summary": entry["summary"] | {"upt_mean_bps": upt_bps}}
        return study_note(Study(study.scenario, study._plan, entries))

    assert "same mean UPT (40% less than the baseline)" in noted(0.6)
    assert "did not" not in noted(1)


def test_a_saved_study_keeps_its_gaps_and_draws_every_metric(study):
    study.save("study")
    again = rissim.load_study("study")
    assert again.series.upt_mean_bps.isna().tolist() == (study.series.files == 0).tolist()
    assert {"Mean UPT (Mbit/s)", "5% UPT (Mbit/s)", "Resource use (%)"} <= set(study_table(again))
    assert "5% UPT" in analysis.report("study").read_text()
    with pytest.raises(rissim.InputError, match="only for whole runs"):
        analysis.plot_study_series(again, metric="upt_p5_bps")


def test_other_studies_gain_no_rows_but_can_draw_resource_use():
    packets = small(FTP, {"traffic.model": "packets", "time.duration_s": 0.3})
    study = rissim.sweep(packets, BANDS, 2, controller="full-power")
    assert not analysis.study_intervals(study).metric.isin(METRICS).any()
    assert "UPT" not in repr(study)
    (line,) = analysis.plot_study(study, Figure().subplots(), "resource_use").lines[-1:]
    use = study.runs.groupby(list(BANDS)).resource_use.mean()
    np.testing.assert_allclose(line.get_ydata(), 100 * use)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_an_older_study_has_no_resource_use_even_when_saved_again(number):
    folder = shutil.copytree(ROOT / f"tests/release/format-{number}/sweep", "sweep")
    rissim.load_study(folder).save("copy")
    study = rissim.load_study("copy")
    for table in (study.runs, study.series):
        assert all(map(math.isnan, table.resource_use))
        assert not table.files.any()
