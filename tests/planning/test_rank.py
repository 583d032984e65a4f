import math
import re
from pathlib import Path

import numpy as np
import pytest

import making
import rissim

KWH_A_WATT = 8.76
POWER = "bs.max_power_dbm"
PRICE = "controller.options.miss_penalty"
DROPS = {"drop_fraction": 0.05}
LONE_LINK = making.CLOSED | {
    "time.duration_s": 0.05,
    "bs.antennas": 1,
    "ris.count": 0,
    "users.initial": 1,
    "users.positions_m": [[100, 0]],
    "users.min_rate_bps": 4e6,
    "mobility.model": "static",
    "blockage.fraction": 0,
    "fading.model": "rician",
    "fading.rician_factor_db": 100,
}
PACKETS = {"traffic.model": "packets", "traffic.max_delay_s": 0.03, "users.min_rate_bps": 0}
# The link carries less than is offered, so each further watt buys fewer drops.
STRAINED = LONE_LINK | PACKETS | {"time.duration_s": 0.2, "traffic.rate_bps": 5e6}


def lone_gain(scenario):
    return abs(rissim.Simulation(scenario).observe().problem.direct.item()) ** 2


def test_on_a_lone_link_it_finds_the_closed_form_least_power():
    """P = (2^(R / B) - 1) N / g. A station that needs a quarter of a dB more cannot do with it."""
    scenario = making.small(LONE_LINK)
    problem = rissim.Simulation(scenario).observe().problem
    least_w = (2 ** (4e6 / problem.bandwidth_hz) - 1) * problem.noise_w / lone_gain(scenario)
    least_dbm = 10 * math.log10(least_w) + 30
    weak = rissim.load_scenario(scenario, {"channel.noise_dbm": scenario.channel.noise_dbm + 9})
    grid_dbm = least_dbm + np.array([6, -0.2, 3, 0.05, -3])
    ranking = rissim.rank(
        {"link": scenario, "weak": weak},
        {"outage_fraction": 0.01},
        {POWER: grid_dbm.tolist()},
        2,
        controller="full-power",
    )
    link = ranking.table.loc["link"]
    drawn_w = least_w * 10**0.005 / problem.pa_efficiency + problem.bs_circuit_w
    assert link.reached
    assert link[POWER] == pytest.approx(least_dbm + 0.05)
    assert link.kwh_per_year == pytest.approx(KWH_A_WATT * (drawn_w + problem.user_circuit_w))
    assert not ranking.table.reached["weak"]
    assert math.isnan(ranking.table.saving_kwh["weak"])
    assert ranking.table.outage_fraction["weak"] == 1
    tuning = ranking.frontier.query("option == 'link' and stage == 'tuning'")
    assert tuning.reached.tolist() == [True, False, True, True, False]


def test_the_price_of_service_is_tuned_to_just_meet_the_target():
    scenario = making.small(STRAINED, {"channel.noise_dbm": -85})
    ranking = rissim.rank({"site": scenario}, DROPS, seeds=3)
    (row,) = ranking.table.to_dict("records")
    confirmed = ranking.frontier.query("stage == 'confirmation'")
    meeting = confirmed[confirmed[PRICE] == row[PRICE]].iloc[0]
    failing = confirmed[~confirmed.reached].nlargest(1, PRICE).iloc[0]
    assert 0.05 - 1e-6 < row["drop_fraction"] <= 0.05
    line = (
        [meeting.drop_fraction, failing.drop_fraction],
        [meeting.kwh_per_year, failing.kwh_per_year],
    )
    assert row["kwh_per_year"] == pytest.approx(np.interp(0.05, *line))
    assert failing.kwh_per_year < row["kwh_per_year"] < meeting.kwh_per_year
    # The confirmation is what a sweep gives on the same seeds, which the tuning did not use.
    runs = rissim.sweep(scenario, {PRICE: [row[PRICE]]}, 3, warmup_s=0.04).runs
    assert meeting.kwh_per_year == pytest.approx(runs.kwh_per_year.mean())
    assert (
        meeting.kwh_per_year not in ranking.frontier.query("stage == 'tuning'").kwh_per_year.values
    )


class Lucky:
    """It serves with the share `effort` of its power; but nobody on the confirming seeds if low."""

    def __init__(self, effort):
        self.effort = effort

    def reset(self, context):
        self.is_silent = context.seed < 2 and self.effort < 0.5

    def decide(self, observation):
        problem = observation.problem
        amplitude = (self.effort * problem.max_power_w) ** 0.5 * (not self.is_silent)
        return rissim.Decision([], [], [[amplitude]])


def test_a_choice_that_fails_on_the_fresh_seeds_is_given_up():
    tune = {"controller.options.effort": [0.3, 0.6, 1.0]}
    scenario = making.small(LONE_LINK, {"users.min_rate_bps": 1e5})
    ranking = rissim.rank({"site": scenario}, {"outage_fraction": 0}, tune, 2, controller=Lucky)
    assert ranking.frontier.query("stage == 'tuning'").reached.all()
    assert ranking.table["controller.options.effort"].item() == 0.6


DAY = PACKETS | {
    "ris.count": 0,
    "bs.antennas": 2,
    "bs.sleep_power_w": 3,
    "bs.max_power_dbm": 30,
    "blockage.fraction": 0,
    "users.initial": 0,
    "users.arrival_rate_hz": 80,
    "users.mean_stay_s": 0.05,
    "traffic.rate_bps": 2e6,
    "load.profile": rissim.load_scenario("nr-city").load.profile,
    "load.period_s": 24,
}


@pytest.mark.filterwarnings("ignore:kWh a year")
def test_its_year_and_that_of_compare_agree_with_a_long_run_of_a_compressed_day():
    # Many short visits to one spot keep the sampling error of both sides under 1%.
    crowd = {"users.arrival_rate_hz": 250, "users.mean_stay_s": 0.016, "area.side_m": 60}
    scenario = making.small(DAY, crowd, {"time.duration_s": 1, "traffic.rate_bps": 4e6})
    day = rissim.simulate(scenario, "full-power", overrides={"time.duration_s": 24})
    expected_kwh = day.summary()["kwh_per_year"]
    ranking = rissim.rank(
        {"day": scenario}, {"drop_fraction": 0.9}, None, 10, controller="full-power"
    )
    assert ranking.table.kwh_per_year.item() == pytest.approx(expected_kwh, rel=0.03)
    study = rissim.compare(scenario, ["full-power"], 6)
    assert study.runs.kwh_per_year.mean() == pytest.approx(expected_kwh, rel=0.03)
    assert KWH_A_WATT * study.runs.mean_power_w.mean() < 0.85 * expected_kwh  # midnight alone
    assert "weighted mean of further runs" in str(study)


def test_the_target_must_hold_in_the_busy_hour():
    """One hour in 24 is overloaded, which the mean over the day would hide."""
    rush = {"load.profile": [0.05] * 23 + [4], "time.duration_s": 0.3, "traffic.rate_bps": 5e6}
    scenario = making.small(DAY, rush)
    busy = rissim.sweep(scenario, {"load.steady": [[23 / 24, 1]]}, 3, warmup_s=0.06).runs
    ranking = rissim.rank({"day": scenario}, {"drop_fraction": 0.3}, {PRICE: [math.inf]}, 3)
    assert not ranking.table.reached.item()
    dropped = busy.dropped_bits.sum() / busy.offered_bits.sum()
    assert ranking.table.drop_fraction.item() == pytest.approx(dropped, rel=0.05)
    assert ranking.conclusion.startswith("No option gives at most 30% of the bits dropped.")


def test_a_winner_that_may_have_met_the_target_by_chance_is_flagged():
    scenario = making.small(STRAINED, {"channel.noise_dbm": -85, "fading.model": "rayleigh"})

    def ranked(limit):
        return rissim.rank({"site": scenario}, {"drop_fraction": limit}, {PRICE: [math.inf]}, 8)

    row = ranked(0.99).table.iloc[0]
    assert row.drop_fraction < row.drop_fraction_high < 0.9
    assert "margin of error" in ranked((row.drop_fraction + row.drop_fraction_high) / 2).conclusion
    assert "margin of error" not in ranked(1.01 * row.drop_fraction_high).conclusion


def idle_surfaces(standby_w):
    """`full-power` leaves them off, so each only adds its standby power."""
    return making.small(LONE_LINK, {"ris.count": 2, "ris.sleep_power_w": standby_w})


def test_the_saving_the_money_and_the_report():
    name = "<b>=1+1 $x$"
    options = {
        name: idle_surfaces(3),
        "none": rissim.load_scenario(idle_surfaces(3), {"ris.use": []}),
    }
    tune = {"ris.sleep_power_w": [3, 1]}
    more = {"controller": "full-power", "price_per_kwh": 0.5, "out": "out"}
    ranking = rissim.rank(options, {"outage_fraction": 0}, tune, 2, **more)
    table = ranking.table
    assert table.saving_kwh["none"] == pytest.approx(2 * 1 * KWH_A_WATT)
    assert table.cost_per_year.tolist() == (0.5 * table.kwh_per_year).tolist()
    assert math.isnan(table["ris.sleep_power_w"]["none"])  # it has no effect there
    assert (ranking.frontier.option == "none").sum() == 2
    assert "“none” uses the least energy" in ranking.conclusion
    page = Path("out/report.html").read_text()
    assert "&lt;b&gt;=1+1" in page
    assert "<b>" not in page
    assert page.count("data:image/png") == 2
    assert "Money is at 0.5 a kWh" in page
    assert ranking.report("again.html").read_text() == page
    assert ranking.plot().get_ylabel() == "Energy (kWh/year)"


COUNTED = """
import rissim

class Counted(rissim.Composed):
    def __init__(self):
        super().__init__()

    def reset(self, context):
        super().reset(context)
        with open({log!r}, "a") as log:
            log.write("x")
"""


def test_it_resumes_and_makes_only_the_missing_runs():
    log = Path("log").resolve()
    Path("counted.py").write_text(COUNTED.format(log=str(log)))

    def ranked(powers_dbm, **more):
        log.write_text("")
        options = {"site": making.small(LONE_LINK)}
        arguments = {"controller": "counted.py:Counted", "out": "out"} | more
        found = rissim.rank(options, {"outage_fraction": 0}, {POWER: powers_dbm}, 2, **arguments)
        return found.table, len(log.read_text())

    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ranked([-20, 40], progress=interrupt)
    table, made = ranked([-20, 40])
    assert made == 6 - 3
    next(Path("out/runs").iterdir()).write_text("{damaged")
    again, made = ranked([-20, 40], jobs=2)
    assert made == 1
    assert again.equals(table)
    assert ranked([-20, -10, 40])[1] == 2
    assert ranked([-20, 40], overwrite=True)[1] == 6


def test_a_folder_of_other_files_is_left_alone():
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    with pytest.raises(rissim.InputError, match="holds other files"):
        rissim.rank({"site": making.small(PACKETS)}, DROPS, out="out", overwrite=True)
    assert Path("out/report.html").read_text() == "mine"


def test_unequal_traffic_is_pointed_out():
    more = making.small(STRAINED, {"traffic.rate_bps": 1e6})
    with pytest.warns(rissim.ScenarioWarning, match="“less” was not offered the baseline's"):
        rissim.rank({"site": making.small(STRAINED), "less": more}, DROPS, {PRICE: [10]}, 2)


FTP = {"traffic.model": "ftp", "traffic.packet_bits": 1e5}


@pytest.mark.parametrize(
    ("keys", "arguments", "words"),
    [
        ({}, {"target": {"drop_fraction": 0.01}}, "full buffers have none"),
        ({}, {"target": {"delay_p95_s": 0.01}}, "full buffers have none"),
        (PACKETS, {"target": {"outage_fraction": 0.01}}, "users.min_rate_bps is 0"),
        (PACKETS, {"target": {"upt_mean_bps": 1e6}}, 'needs traffic.model = "ftp"'),
        (PACKETS, {"target": {"delay_p95_s": 0.03}}, "Limit drop_fraction instead"),
        (FTP, {"target": {"upt_p5_bps": 2e7}}, "a file takes at least one slot"),
        (FTP, {"target": {"drop_fraction": 0.01}}, "Set traffic.max_delay_s"),
        (PACKETS, {"target": {"drop_fraction": 5}}, "1% is 0.01"),
        (PACKETS, {"target": {"drop_fracton": 0.1}}, "Did you mean 'drop_fraction'"),
        (PACKETS, {"target": {"delay_p95_s": "fast"}}, "must be a number"),
        (PACKETS, {"target": {}}, "give a metric and its limit"),
        (PACKETS, {"tune": {"traffic.rate_bps": [1, 2]}}, "the same demand"),
        (PACKETS, {"tune": {"bs.max_pwer_dbm": [1]}}, "option 'site': bs.max_pwer_dbm"),
        (PACKETS, {"tune": {POWER: 30}}, "needs a list"),
        (PACKETS, {"tune": {POWER: range(10**12)}}, "limit is 200"),
        (PACKETS, {"tune": {POWER: [1]}, "overrides": {POWER: 2}}, "both set and tuned"),
        (PACKETS, {"seeds": 1}, "two or more"),
        (PACKETS, {"price_per_kwh": -1}, "above 0"),
        (PACKETS, {"warmup_s": 9}, "warmup_s must be"),
        (PACKETS, {"options": ["default"]}, "must map names"),
        (DAY | {"users.mean_stay_s": math.inf}, {}, "never leave"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(keys, arguments, words):
    arguments = {"options": {"site": making.small(keys)}, "target": DROPS} | arguments
    with pytest.raises(rissim.InputError, match=re.escape(words)):
        rissim.rank(**arguments, out="out")
    assert not Path("out").exists()


def test_the_command_ranks_files_and_rival_controllers():
    Path("site.toml").write_text(making.small(LONE_LINK).to_toml())
    words = ["rank", "site.toml", "again=site.toml", "--target=outage_fraction=0", "--seeds=2"]
    printed = making.command(*words, "--tune=controller=full-power,no-ris", "--out=out").stdout
    assert re.search(r"^again +yes .* no-ris", printed, re.MULTILINE)
    assert "Its lead over “again” could be chance" in " ".join(printed.split())
    assert len(Path("out/ranking.csv").read_text().splitlines()) == 3
    assert "two options are called 'site'" in making.command(*words, "site.toml", status=2).stderr


def test_break_even_in_kwh_is_where_the_surface_costs_what_it_saves():
    """At equal rate, a surface saves the amplifier the difference of two closed-form powers."""
    helped = {"ris.count": 1, "ris.positions_m": [[100, 5]], "ris.element_power_dbm": -100}
    scenario = making.small(LONE_LINK, helped, {"users.min_rate_bps": 1e7})
    problem = rissim.Simulation(scenario).observe().problem
    direct = abs(problem.direct.item())
    aligned = direct + abs(problem.ris_user[0] * problem.bs_ris[:, 0]).sum()
    sinr = 2 ** (1e7 / problem.bandwidth_hz) - 1
    needed_w = 1.001 * sinr * problem.noise_w / np.array([direct, aligned]) ** 2
    saved_w = (needed_w[0] - needed_w[1]) / problem.pa_efficiency
    found = rissim.break_even(
        *(scenario, "ris.controller_power_w", 0, 2.2 * saved_w, "all-on", 2),
        target={"outage_fraction": 0},
        tune={POWER: (10 * np.log10(needed_w) + 30).tolist(), PRICE: [math.inf]},
    )
    assert found.value == pytest.approx(saved_w, rel=0.02)
    assert "In kWh a year for at most 0% outage, the surfaces pay below it" in str(found)


def test_place_keeps_the_finalist_that_needs_the_least_energy():
    """The static score prefers the nearer surface, beside which this controller wastes power."""
    listed = {"ris.count": 2, "ris.positions_m": [[100, 5], [100, 9]]}
    scenario = making.small(LONE_LINK, listed, {"channel.direct_loss_db": 40})
    keys = {"seeds": 2, "duration_s": 0.03, "controller": WastefulNearby}
    placed = rissim.place(scenario, 1, target={"outage_fraction": 0}, **keys)
    assert list(placed.installed_surfaces) == [1]


class WastefulNearby:
    def reset(self, context):
        self.is_near = context.scenario.ris_positions_m[0, 1] == 5

    def decide(self, observation):
        best = rissim.solve(observation.problem, "all-on")
        beams = best.beamformers
        if self.is_near:
            beams = beams * observation.problem.max_power_w**0.5 / abs(beams)
        return rissim.Decision(best.on, best.phases, beams)
