"""One slot: its problem, a decision, and the evaluation of SINR and power."""

from rissim.model.channels import Channels
from rissim.model.decision import Decision
from rissim.model.evaluator import Outcome, evaluate
from rissim.model.problem import Problem, Relay

__all__ = ["Channels", "Decision", "Outcome", "Problem", "Relay", "evaluate"]
