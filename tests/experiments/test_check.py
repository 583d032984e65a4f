import numpy as np
import pytest

import rissim
from making import BUILT_IN


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_passes(name):
    assert rissim.check_controller(name).failures == {}


class Matched:
    """Sound as it stands; each subclass has one of the usual faults."""

    def beams(self, problem):
        return problem.direct.T / np.linalg.norm(problem.direct, axis=1) / 9

    def decide(self, observation):
        idle = rissim.Decision.idle(observation.problem)
        return rissim.Decision(idle.on, idle.phases, self.beams(observation.problem))


class NeedsSomeone(Matched):
    def beams(self, problem):
        return super().beams(problem) * (1 / problem.user_count) / 2


class Squeezes(Matched):
    def beams(self, problem):
        return super().beams(problem).squeeze()


class Overspends(Matched):
    def beams(self, problem):
        return super().beams(problem) * 9 * 1.8**0.5


class Unseeded(Matched):
    def beams(self, problem):
        return super().beams(problem) * np.random.default_rng().random()


class Stale(Matched):
    first = None

    def beams(self, problem):
        self.first = super().beams(problem) if self.first is None else self.first
        return self.first


@pytest.mark.parametrize(
    ("controller", "case", "said"),
    [
        (NeedsSomeone, "no users", "test_check.py, line"),
        (Squeezes, "one user", "beamformers"),
        (Overspends, "overload", "budget"),
        (Stale, "changing users", "user_ids"),
        (Unseeded, "twin runs", "context.rng"),
    ],
)
def test_each_fault_fails_its_case_with_an_explanation(controller, case, said):
    report = rissim.check_controller(controller)
    assert not report.passed
    assert said in report.failures[case]
    assert case not in rissim.check_controller(Matched).failures


class AssumesASurface:
    def decide(self, observation):
        observation.ris_state[0]
        return rissim.Decision.idle(observation.problem)


def test_a_network_is_checked_in_one_cell_and_then_in_all():
    places = {"ris.count": 1, "ris.positions_m": [[60, 30]], "ris.cell": [1], "ris.elements": 8}
    places |= {"network.sites_m": [[-80, 0], [80, 0]], "channel.model": "uma"}
    network = rissim.load_scenario("default", places)
    assert rissim.check_controller("all-on", network).passed
    failures = rissim.check_controller(AssumesASurface, network).failures
    assert list(failures) == ["network"]
    assert "cell 0, slot 0" in failures["network"]
