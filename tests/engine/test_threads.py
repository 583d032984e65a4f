"""The cells of a network on several threads."""

import threading

import pandas as pd
import pytest

import making
import rissim
from rissim.engine.threads import CellThreads

THREE = {"network.sites_m": [[-100, 0], [100, 0], [0, 120]], "users.initial": 8}
THREE |= {"time.duration_s": 0.08, "users.rate_window_s": 0.04}
REAL = {"csi.model": "pilots", "link.model": "nr", "traffic.model": "packets", "ris.phase_bits": 2}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr("rissim.engine.threads._WORTH_A_THREAD_S", 0)


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize(
    ("controller", "settings"),
    [
        ("adaptive", {}),
        ("adaptive", REAL),
        ("random-phase", {"csi.error_fraction": 0.1}),
        ("joint", {"ris.kind": "active"}),
        ("paper", {"time.duration_s": 0.03, "ris.elements": 4}),
    ],
)
def test_the_numbers_are_the_same_for_any_count(controller, settings):
    scenario = making.small(THREE, settings)
    one, three = (rissim.simulate(scenario, controller, threads=count) for count in (1, 3))
    assert one.slots.bits.sum() > 0
    pd.testing.assert_frame_equal(one.users, three.users, check_exact=True)
    assert one.slots.energy_j.equals(three.slots.energy_j)


class Meeting:
    """Can only go on if all three cells are asked at once."""

    def __init__(self, failing=()):
        self.failing = failing

    def decide(self, observation):
        Meeting.barrier.wait(60)
        if observation.slot == 2 and observation.cell in self.failing:
            raise KeyError("lost")
        return rissim.Decision.idle(observation.problem)


@pytest.mark.usefixtures("eager")
def test_cells_decide_at_once_and_a_fault_keeps_the_slots_before_it():
    Meeting.barrier = threading.Barrier(3)
    with pytest.raises(rissim.ControllerError, match="cell 1, slot 2") as caught:
        rissim.simulate(making.small(THREE), Meeting(failing=(1, 2)), threads=3)
    assert len(caught.value.result.slots) == 2
    assert not [one for one in threading.enumerate() if one.name.startswith("rissim-cell")]


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, "2", 10_000])
def test_a_wrong_count_is_refused(threads):
    with pytest.raises(rissim.InputError, match="threads must be a whole number from 1 to 256"):
        rissim.Simulation(making.small(), threads=threads)


def test_a_slow_step_gets_threads_though_a_quick_one_comes_between(monkeypatch):
    clock_s = [0.0]
    monkeypatch.setattr("rissim.engine.threads.time.process_time", lambda: clock_s[0])
    threads = CellThreads(2)

    def is_threaded(step, cell_s):
        def ask(cell):
            clock_s[0] += 2 * cell_s * cell
            return threading.current_thread().name.startswith("rissim-cell")

        return all(threads.map(step, ask, [0, 1]))

    turns = [(is_threaded("train", 0), is_threaded("decide", 0.005)) for _ in range(5)]
    threads.close()
    assert turns[0] == (False, False)
    assert turns[-1] == (False, True)
