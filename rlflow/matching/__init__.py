"""Map matching: from GPS points to trips on a network, by a hidden Markov model."""

from rlflow.matching.matcher import match
from rlflow.matching.results import Matched
from rlflow.matching.settings import Matching

__all__ = ["Matched", "Matching", "match"]
