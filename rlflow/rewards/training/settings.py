"""The settings that methods share for ``method.reward``."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rlflow.core import Network
from rlflow.core.devices import check_device
from rlflow.core.errors import check_setting
from rlflow.core.plugins import check_plugin

REWARDS = ("linear", "turn", "gnn")
MAX_MEMBERS, TURNS_OF_ALL_MEMBERS = 3, 30_000


@dataclass
class Gnn:
    """The graph network and its training."""

    attributes: list[str] | None = None  # columns of links and turns; by default all but ids
    width: int = 32
    layers: int = 2  # rounds of messages between neighbouring links
    members: int | None = None  # networks in the ensemble; by default 3, and fewer in large cities
    noise: float = 0.7  # added to the links' standardised inputs in training
    weight_penalty: float = 10.0  # the precision of each weight's normal prior
    learning_rate: float = 0.005
    max_steps: int = 1000  # validation stops it earlier

    def __post_init__(self) -> None:
        limits = {"width": (1, 1024), "layers": (0, 16), "members": (1, 100)}
        for name, (least, most) in limits.items():
            value = getattr(self, name)
            valid = value is None or least <= value <= most
            check_setting(f"gnn.{name}", value, valid, f"from {least} to {most}")
        for name in ("noise", "weight_penalty"):
            value = getattr(self, name)
            check_setting(f"gnn.{name}", value, 0 <= value < np.inf, "0 or more")
        rate = self.learning_rate
        check_setting("gnn.learning_rate", rate, 0 < rate <= 1, "above 0 and at most 1")
        check_setting("gnn.max_steps", self.max_steps, self.max_steps >= 10, "10 or more")

    def members_for(self, network: Network) -> int:
        affordable = TURNS_OF_ALL_MEMBERS // network.num_turns
        return self.members or min(max(affordable, 1), MAX_MEMBERS)


@dataclass(frozen=True)
class RewardSettings:
    """A method's settings of the same names."""

    reward: str
    effect_sd: float | None
    gnn: Gnn
    device: str
    reward_options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_plugin("reward", self.reward, REWARDS, self.reward_options)
        sd = self.effect_sd
        check_setting("effect_sd", sd, sd is None or 0 <= sd < np.inf, "0 or more")
        check_device(self.device)
