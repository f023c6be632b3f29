"""The graph network: links are its vertices, and turns its edges. Slow to import."""

from collections.abc import Mapping

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.data import Data
from torch_geometric.nn import MessagePassing

from rlflow.core import Network
from rlflow.features.graph_inputs import GraphInputs


def link_graph(network: Network, inputs: GraphInputs) -> Data:
    links, turns = map(torch.from_numpy, inputs.arrays(network))
    edges = torch.tensor(np.stack([network.turn_from, network.turn_to]))
    return Data(x=links, edge_index=edges, edge_attr=turns)


class TurnConv(MessagePassing):
    r"""Sum the neighbours' states, each gated by the turn that joins it.

    .. math:: m_b = \sum_{a \to b} \sigma(W x_{ab}) \odot h_a

    A gate can open for straight turns alone, which passes a message along a street.
    """

    def __init__(self, turn_inputs: int, width: int, flow: str) -> None:
        super().__init__(aggr="sum", flow=flow)
        self.gate = nn.Linear(turn_inputs, width)

    def forward(self, states: Tensor, edges: Tensor, turns: Tensor) -> Tensor:
        return self.propagate(edges, x=states, gate=self.gate(turns).sigmoid())

    def message(self, x_j: Tensor, gate: Tensor) -> Tensor:
        return gate * x_j


class MessagePassingLayer(nn.Module):
    """Add to each link's state what the links before it and after it say."""

    def __init__(self, turn_inputs: int, width: int) -> None:
        super().__init__()
        self.before = TurnConv(turn_inputs, width, "source_to_target")
        self.after = TurnConv(turn_inputs, width, "target_to_source")
        self.mix = nn.Linear(3 * width, width)

    def forward(self, states: Tensor, edges: Tensor, turns: Tensor) -> Tensor:
        heard = [states, self.before(states, edges, turns), self.after(states, edges, turns)]
        return states + self.mix(torch.cat(heard, dim=1)).relu()


class GraphNetwork(nn.Module):
    """It starts at a reward of 0, so training starts from the linear fit.

    Shapes:
        links: (num_links, link_inputs). turns: (num_turns, turn_inputs). edges: (2, num_turns).
        output: (num_links,) and (num_turns,), as in ``Rewards``, in float64 on the CPU.
    """

    def __init__(self, graph: Data, width: int, layers: int, seed: int = 0) -> None:
        super().__init__()
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.link_in = nn.Linear(graph.x.shape[1], width)
            self.turn_in = nn.Linear(graph.edge_attr.shape[1], width)
            self.layers = nn.ModuleList(
                MessagePassingLayer(self.turn_in.in_features, width) for _ in range(layers)
            )
            self.leaving, self.entering = nn.Linear(width, width), nn.Linear(width, width)
            self.link_out, self.turn_out = nn.Linear(width, 1, bias=False), nn.Linear(width, 1)
        for weight in (*self.link_out.parameters(), *self.turn_out.parameters()):
            nn.init.zeros_(weight)

    def forward(self, links: Tensor, edges: Tensor, turns: Tensor) -> tuple[Tensor, Tensor]:
        states = self.link_in(links).relu()
        for layer in self.layers:
            states = layer(states, edges, turns)
        entering = self.entering(states)
        hidden = self.leaving(states).index_select(0, edges[0]) + entering.index_select(0, edges[1])
        on_turns = self.turn_out((hidden + self.turn_in(turns)).relu())[:, 0]
        on_first = self.link_out(entering.relu())[:, 0]
        return on_first.cpu().double(), on_turns.cpu().double()

    def weights(self) -> dict[str, NDArray[np.float32]]:
        return {name: value.numpy(force=True).copy() for name, value in self.state_dict().items()}

    def set_weights(self, weights: Mapping[str, NDArray[np.float32]]) -> None:
        self.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
