import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import rissim
from making import CLOSED, ROOT, SMALL, assert_same_log, need, small, wait_until

BUSY = {"users.arrival_rate_hz": 20, "users.mean_stay_s": 0.05, "users.initial": 2}
# Matched beams, and each surface on for its own share of the slots. Needs no NumPy.
PROGRAM = """
import json, os, subprocess, sys, time
print("A banner, as MATLAB prints")
for line in sys.stdin:
    message = json.loads(line)
    if message["type"] == "end":
        break
    if message["type"] == "hello":
        print(json.dumps({"type": "hello", "protocol": 1}), flush=True)
        continue
    if message["changed"]:
        direct = message["problem"]["direct"]
    slot, (users, antennas) = message["slot"], direct["shape"]
    order = [user * antennas + antenna for antenna in range(antennas) for user in range(users)]
    beams = {part: [64 * direct[part][at] for at in order] for part in ("re", "im")}
    reply = {"type": "decision", "slot": slot, "on": [slot % n == 0 for n in (2, 3, 5)]}
    reply |= {"phases": [slot / 8] * 96, "beamformers": beams}
    if slot == 4:
        FAULT
    print(json.dumps(reply), flush=True)
"""


class Same:
    def decide(self, observation):
        slot, beams = observation.slot, 64 * observation.problem.direct.T
        return rissim.Decision([slot % n == 0 for n in (2, 3, 5)], [slot / 8] * 96, beams)


def external(fault="pass", timeout_s=60):
    Path("policy.py").write_text(PROGRAM.replace("FAULT", fault))
    options = {"command": [sys.executable, "policy.py"], "timeout_s": timeout_s}
    return small(BUSY, {"controller.name": "external", "controller.options": options})


def test_one_policy_gives_one_log_in_process_stepped_and_over_the_protocol():
    inside, stepped = rissim.simulate(small(BUSY), Same()), rissim.Simulation(small(BUSY))
    while not stepped.done:
        stepped.step(Same().decide(stepped.observe()))
    assert {0, 1, 2} <= set(inside.slots.users)
    assert_same_log(stepped.result(), inside)
    assert_same_log(rissim.simulate(external()), inside)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("sys.exit(7)", "exited with status 7"),
        ("print('ans = 3')", "not JSON: 'ans = 3'"),
        ("time.sleep(300)", "no answer within timeout_s"),
        ("reply['slot'] = 3", "slot must repeat"),
        ("reply['on'] = [1]", "on must be a flat list of 3"),
        ("reply['phases'][0] = float('nan')", "phases must hold only finite"),
        ("reply['phase'] = []", "Did you mean 'phases'"),
        ("reply = {'type': 'error', 'message': 'singular'}", "singular"),
    ],
)
def test_a_fault_is_named_and_the_slots_so_far_are_kept(fault, said):
    with pytest.raises(rissim.ControllerError, match=f"slot 4: .*{said}"):
        rissim.simulate(external(fault, 3 if "sleep" in fault else 60), out="run")
    assert len(rissim.load_result("run").slots) == 4


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs /proc")
def test_no_process_outlives_a_fault():
    def gone(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
        except OSError:
            return True

    fault = "helper = subprocess.Popen(['sleep', '300'])"
    fault += "; open('pids', 'w').write(f'{os.getpid()} {helper.pid}'); print('oops')"
    with pytest.raises(rissim.ControllerError, match="oops"):
        rissim.simulate(external(fault))
    assert not gone(os.getpid())
    wait_until(lambda: all(map(gone, Path("pids").read_text().split())), "both to end")


def test_the_command_does_not_pass_through_a_shell():
    scenario = small({"controller.name": "external", "controller.options.command": "echo > made"})
    with pytest.raises(rissim.ControllerError, match="no greeting"):
        rissim.simulate(scenario)
    assert not Path("made").exists()


def test_the_octave_example_does_what_its_rule_does_in_python():
    need("Octave", shutil.which("octave"))

    def strongest(observation):
        problem = observation.problem
        paths = abs(problem.ris_user) * np.linalg.norm(problem.bs_ris, axis=1)
        return np.isin(range(3), paths.reshape(-1, 3, 32).sum(axis=2).argmax(axis=1))

    outside = rissim.simulate(rissim.load_scenario(ROOT / "scenarios/octave.toml", SMALL | BUSY))
    assert {0, 1, 2} <= set(outside.slots.users)
    assert_same_log(outside, rissim.simulate(small(BUSY), rissim.Composed(on_off=strongest)))


def test_notes_come_over_the_protocol():
    notes = rissim.simulate(external("reply['notes'] = {'gain_db': 1.5}")).notes
    assert notes.to_numpy().tolist() == [[4, 0.04, "gain_db", 1.5]]
    with pytest.raises(rissim.ControllerError, match=r"slot 4: notes: 'gain_db' must be one"):
        rissim.simulate(external("reply['notes'] = {'gain_db': 'high'}"))


def test_sleep_goes_both_ways_over_the_protocol():
    program = external(
        'reply["sleep"] = "deep"; reply["notes"] = {"was": message["bs_state"] == "awake"}'
    )
    states = {"bs.sleep_states": [{"name": "deep", "power_w": 1, "wake_s": 0.01}]}
    result = rissim.simulate(
        rissim.load_scenario(program, states | {"ris.states": [{"phase_deg": 0}]})
    )
    assert result.slots.bs_state[3:7].tolist() == ["awake", "deep", "waking", "awake"]
    assert result.notes.value.tolist() == [1]


def test_trust_estimates_applies_to_the_beams_that_are_left_to_rissim():
    program = PROGRAM.replace('reply |= {"phases"', '_ = {"phases"').replace("FAULT", "pass")
    Path("policy.py").write_text(program.replace("slot % n == 0", "n != 3"))
    noisy, bits = small({"csi.error_fraction": 0.3, "time.duration_s": 0.05}), set()
    for trust in (False, True):
        options = {"command": [sys.executable, "policy.py"], "trust_estimates": trust}
        run = rissim.simulate(noisy, "external", overrides={"controller.options": options})
        rule = rissim.Composed(lambda seen: [True, False, True], trust_estimates=trust)
        assert_same_log(run, rissim.simulate(noisy, rule))
        bits.add(run.summary()["bits"])
    assert len(bits) == 2


# Switches on every other surface, and keeps what it is told in a file for its cell.
KEEPER = """
import json, sys
hello = json.loads(input())
print(json.dumps({"type": "hello", "protocol": 1}), flush=True)
with open(f"cell{hello['cell']}.jsonl", "w") as kept:
    while (message := json.loads(line := input()))["type"] != "end":
        print(line, file=kept)
        on = [n % 2 == 0 for n in range(hello["scenario"]["ris"]["count"])]
        print(json.dumps({"type": "decision", "slot": message["slot"], "on": on}), flush=True)
"""
TWO_CELLS = {
    "network.sites_m": [[-80, 0], [80, 0]],
    "ris.positions_m": [[-40, 30], [-40, -30], [-120, 0]],
    "ris.cell": [0, 0, 0],
    "users.positions_m": [[-80, 20], [90, 10]],
}


def kept_run(*layers):
    Path("keeper.py").write_text(KEEPER)
    scenario = small(CLOSED, {"users.initial": 6, "time.duration_s": 0.08}, *layers)
    options = {"controller.options.command": [sys.executable, "keeper.py"]}
    run = rissim.simulate(scenario, "external", overrides=options)
    rule = rissim.Composed(lambda seen: np.arange(seen.problem.ris_count) % 2 == 0)
    assert_same_log(run, rissim.simulate(scenario, rule))
    assert run.summary()["bits"]
    return run


@pytest.mark.parametrize("cells", [{}, TWO_CELLS])
def test_pilots_and_nr_links_work_over_the_protocol(cells):
    assert kept_run(cells, {"csi.model": "pilots", "link.model": "nr"}).slots.pilot_share.any()


def test_each_cell_has_a_process_that_is_told_of_the_last_slots_interference():
    users = kept_run(TWO_CELLS).users.query("slot == 6")
    for cell in (0, 1):
        last = json.loads(Path(f"cell{cell}.jsonl").read_text().splitlines()[-1])
        own = users[users.cell == cell]
        assert (last["slot"], last["cell"], last["user_ids"]) == (7, cell, own.user.tolist())
        assert last["interference_w"] == pytest.approx(own.interference_w.tolist(), abs=0, rel=1e-6)
        assert min(last["interference_w"]) > 0


def test_a_program_is_told_the_radio_and_may_send_in_part_of_a_slot():
    share = "reply['time_share'] = 0.25 * message.get('problem', {'muting': True})['muting']"
    scenario = rissim.load_scenario(external(share), {"bs.muting": True, "users.mean_stay_s": 99})
    assert rissim.simulate(scenario).slots.resource_use[3:6].tolist() == [1, 0.25, 1]
    with pytest.raises(rissim.ControllerError, match="time_share needs beamformers"):
        rissim.simulate(external("reply['time_share'] = 1; del reply['beamformers']"))
