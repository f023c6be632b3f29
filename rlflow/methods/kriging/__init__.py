"""The default estimate of link flows: behavioural models, corrected by kriging along routes."""

from rlflow.methods.kriging.method import Kriging

__all__ = ["Kriging"]
