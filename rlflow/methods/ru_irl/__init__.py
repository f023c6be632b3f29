"""RU-IRL: recursive logit route choice as random-utility inverse RL (Pitombeira-Neto et al.)."""

from rlflow.methods.ru_irl.method import RuIrl
from rlflow.methods.ru_irl.model import RuIrlModel

__all__ = ["RuIrl", "RuIrlModel"]
