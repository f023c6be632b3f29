"""The fleet model that SEIRL shares with its baselines, and those baselines (Oda, Section 5.3)."""

from rlflow.baselines.fleet.methods import Opt, SeOpt, TrExpert
from rlflow.models.fleet.model import FleetModel, observe_markets

__all__ = ["FleetModel", "Opt", "SeOpt", "TrExpert", "observe_markets"]
