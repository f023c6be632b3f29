"""Q-functions: from a link and the steps left to a value for each action."""

import numpy as np
import torch
from torch import Tensor, nn

from rlflow.envs.road_network import RoadNetworkEnv


class MlpQ(nn.Module):
    """The network of Zhong, Kim and Zheng: a one-hot state, one hidden layer, and the actions.

    Shapes: ``link`` and ``steps_left`` are (batch,) int64, and the output (batch, num_actions).
    """

    def __init__(self, env: RoadNetworkEnv, width: int) -> None:
        super().__init__()
        # A one-hot input times a matrix is a row of that matrix.
        self.links = nn.Parameter(0.1 * torch.randn(env.network.num_links, width))
        self.steps = nn.Parameter(0.1 * torch.randn(env.horizon + 1, width))
        self.output = nn.Linear(width, env.stop_action + 1)

    def link_codes(self) -> Tensor:
        """What each link adds to the hidden layer: (num_links, width)."""
        return self.links

    def forward(self, link: Tensor, steps_left: Tensor) -> Tensor:
        hidden = self.link_codes().index_select(0, link) + self.steps.index_select(0, steps_left)
        return self.output(hidden.relu())


class GraphQ(MlpQ):
    """The same, after each link has gathered the codes of the links that it leads to."""

    def __init__(self, env: RoadNetworkEnv, width: int, layers: int = 2) -> None:
        from torch_geometric.nn import SAGEConv  # takes seconds to import

        super().__init__(env, width)
        self.convolutions = nn.ModuleList(SAGEConv(width, width) for _ in range(layers))
        upstream = torch.from_numpy(np.stack([env.network.turn_to, env.network.turn_from]))
        self.register_buffer("_upstream", upstream, persistent=False)

    def link_codes(self) -> Tensor:
        codes: Tensor = self.links
        for convolution in self.convolutions:
            codes = codes + convolution(codes.relu(), self._upstream)
        return codes


Q_NETWORKS = {"mlp": MlpQ, "gnn": GraphQ}
