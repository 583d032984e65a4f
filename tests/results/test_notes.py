import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import making
import rissim
from rissim import Decision, InputError, analysis


class Noting:
    def __init__(self, level=1.0):
        self.level = level

    def decide(self, observation):
        notes = {"=slot <é>": observation.slot * self.level}
        if observation.slot % 10 == 0:
            notes["rare"] = np.float32(2)
        return replace(Decision.idle(observation.problem), notes=notes)


def test_notes_reach_the_folder_the_report_and_exports():
    run = rissim.simulate(making.small(), Noting(), out="run")
    assert run.notes.query("name == 'rare'").to_numpy().tolist() == [
        [slot, slot / 100, "rare", 2] for slot in (0, 10, 20)
    ]
    pd.testing.assert_frame_equal(run.notes, rissim.simulate(making.small(), Noting()).notes)
    assert len(run.between(0.25).notes) == 5
    assert "<td>=slot &lt;é&gt;</td><td>14.5</td>" in analysis.report("run").read_text("utf-8")
    analysis.export("run")
    assert pd.read_csv("run/export/notes.csv").name[0] == "'=slot <é>"
    exported = loadmat(analysis.export("run", "mat")[0], simplify_cells=True)
    assert exported["notes"]["value"].sum() == 29 * 15 + 6


def test_a_lost_file_of_notes_is_noticed():
    rissim.simulate(making.small(), Noting(), out="run")
    next(Path("run/notes").iterdir()).unlink()
    with pytest.raises(InputError, match=r"notes: has \d+ rows, but run\.json lists 33"):
        rissim.load_result("run")


def test_a_study_has_each_runs_means_after_the_warm_up():
    controllers = {"one": Noting(1), "two": Noting(2), "silent": making.Idle()}
    rissim.compare(making.small(), controllers, 1, warmup_s=0.1, out="study")
    for runs in (rissim.load_study("study").runs, pd.read_csv("study/summary.csv")):
        assert runs["note_=slot <é>"].tolist() == pytest.approx([19.5, 39, math.nan], nan_ok=True)
    assert "<td>two</td><td>39</td><td>2</td>" in analysis.report("study").read_text("utf-8")
    assert "note_rare" in loadmat(analysis.export("study", "mat")[0], simplify_cells=True)["runs"]


@pytest.mark.parametrize(
    "notes",
    [[1], {"a": "1"}, {"a": math.nan}, {"a": 1j}, {"a": [1]}, {1: 1}, {"": 1}, {"a": 10**400}],
    ids=lambda notes: str(notes)[:20],
)
def test_bad_notes_are_refused(notes):
    with pytest.raises(InputError, match="notes"):
        Decision([], [], [[]], notes=notes)


def test_logged_decisions_replay_the_run():
    settings = {"ris.phase_bits": 2, "users.arrival_rate_hz": 20, "users.mean_stay_s": 0.05}
    scenario = making.small(settings, {"log.decisions": True})
    run, again = rissim.simulate(scenario, out="run"), rissim.Simulation(scenario)
    for slot in run.slots.slot:
        rows = run.beams[run.beams.slot == slot]
        assert tuple(rows.user.unique()) == again.observe().user_ids
        beams = (rows.real + 1j * rows.imag).to_numpy().reshape(-1, 4).T
        on = run.ris.state[run.ris.slot == slot] == "on"
        again.step(Decision(on, run.phases.phase_rad[run.phases.slot == slot], beams))
    making.assert_same_log(run, again.result())
    assert rissim.simulate(making.small(settings)).phases.empty


def test_a_decision_that_is_reused_with_new_notes_logs_each_slots_own():
    simulation = rissim.Simulation(making.small(making.CLOSED))
    decision = Decision.idle(simulation.observe().problem)
    for slot in range(3):
        simulation.step(decision)
        decision.notes["last"] = slot
    assert simulation.result().notes[["slot", "value"]].to_numpy().tolist() == [[1, 0], [2, 1]]
    decision.notes["last"] = math.nan
    with pytest.raises(InputError, match="'last' must be one finite"):
        simulation.step(decision)
