"""Training graph networks by Adam on the exact gradient, for as long as held-out trips gain."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.utils import clip_grad_norm_

from rlflow.core import SolverError, Status
from rlflow.core.monitor import StagedCheckpoint, State, nest, part
from rlflow.features.graph_inputs import GraphInputs
from rlflow.rewards.graph_network import GraphNetwork, link_graph
from rlflow.rewards.learned import GraphReward, added
from rlflow.rewards.linear import Rewards
from rlflow.rewards.training.problem import Fold, TrainingProblem, TripSample
from rlflow.rewards.training.settings import Gnn
from rlflow.solvers.adam_state import adam_state, restore_adam

ROUND = 10  # steps between validations
PATIENCE = 4  # rounds without a gain
GAIN = 1e-3  # in the log-likelihood of a held-out trip
EFFECT_RATE = 0.02
AVERAGING = 0.1  # the share of each step in the weights that are kept
TURN_NOISE = 0.3  # of the noise on links


class Learner:
    """One network on one sample. Turn effects train with it, and take what is only local."""

    def __init__(self, training: "GraphTraining", sample: TripSample, seed: int) -> None:
        self._training, self._sample, self._seed = training, sample, seed
        settings, graph = training.settings, training.graph
        self._module = GraphNetwork(graph, settings.width, settings.layers, seed).to(graph.x.device)
        self._effects = torch.zeros(graph.num_edges, dtype=torch.float64, requires_grad=True)
        self._live = [*self._module.parameters(), self._effects]
        self._inside = [weight.detach().clone() for weight in self._live]
        self.average, self._average_effects = (
            copy.deepcopy(self._module),
            self._effects.detach() * 0,
        )
        self._averages = [*self.average.parameters(), self._average_effects]
        self._adam = torch.optim.Adam(self._live[:-1], settings.learning_rate, foreach=True)
        self._adam.add_param_group({"params": [self._effects], "lr": EFFECT_RATE})

    def step(self, number: int) -> None:
        """Where no values exist, go half way back to the last weights that had them."""
        self._adam.zero_grad()
        try:
            loss = self._loss(number)
        except SolverError:
            _move(self._live, self._inside, 0.5)
            return
        _move(self._inside, self._live, 1.0)
        loss.backward()
        clip_grad_norm_(self._module.parameters(), 1.0)
        self._adam.step()
        _move(self._averages, self._live, AVERAGING)

    def _loss(self, number: int) -> Tensor:
        training, graph = self._training, self._training.graph
        settings, generator = training.settings, torch.Generator().manual_seed(self._seed + number)

        def blurred(inputs: Tensor, noise: float) -> Tensor:
            return inputs + noise * torch.randn(inputs.shape, generator=generator).to(inputs.device)

        first, turns = self._module(
            blurred(graph.x, settings.noise),
            graph.edge_index,
            blurred(graph.edge_attr, TURN_NOISE * settings.noise),
        )
        first, turns = first + training.base_first, turns + training.base_turns
        weights = torch.cat([weight.ravel() for weight in self._module.parameters()])
        penalty = settings.weight_penalty * weights.square().sum().cpu() / 2
        if training.effect_sd:
            turns = turns + self._effects
            penalty = penalty + (self._effects / training.effect_sd).square().sum() / 2
        penalty = penalty + training.task.region.barrier(turns)
        return (penalty - self._sample.log_likelihood(first, turns)) / self._sample.trips.total

    @torch.no_grad()
    def rewards(self, with_effects: bool) -> Rewards:
        """Of the averaged weights, without noise, and with values."""
        training, graph = self._training, self._training.graph
        first, turns = self.average(graph.x, graph.edge_index, graph.edge_attr)
        turns = turns + self._average_effects * with_effects
        total = added(training.base, Rewards(first.numpy(), turns.numpy()))
        return Rewards(total.first, total.turns + training.task.region.repair(total.turns))

    def state(self) -> State:
        tensors = [*self._live, *self._inside, *self._averages]
        arrays = {str(index): x.numpy(force=True).copy() for index, x in enumerate(tensors)}
        return {**arrays, **adam_state(self._adam, "adam ")}

    def restore(self, state: State) -> None:
        tensors = [*self._live, *self._inside, *self._averages]
        with torch.no_grad():
            for index, tensor in enumerate(tensors):
                tensor.copy_(torch.tensor(state[str(index)]))
        restore_adam(self._adam, state, "adam ")


@torch.no_grad()
def _move(tensors: Sequence[Tensor], targets: Sequence[Tensor], share: float) -> None:
    for tensor, target in zip(tensors, targets, strict=True):
        tensor.lerp_(target, share)


@dataclass(frozen=True, eq=False)
class Stopping:
    steps: int
    bases: list[Rewards]  # for each fold, the rewards at that step, without effects
    curve: pd.DataFrame  # step, held_out_log_likelihood
    status: Status


class GraphTraining:
    """Networks that add to the rewards ``base``, which must have values."""

    def __init__(
        self, task: TrainingProblem, base: Rewards, settings: Gnn, effect_sd: float, device: str
    ) -> None:
        self.task, self.base, self.settings, self.effect_sd = task, base, settings, effect_sd
        self.base_first, self.base_turns = torch.tensor(base.first), torch.tensor(base.turns)
        self._inputs = GraphInputs.of(task.network, settings.attributes)
        self.graph = link_graph(task.network, self._inputs).to(device)

    def validate(
        self, folds: Sequence[Fold], rng: np.random.Generator, journal: StagedCheckpoint
    ) -> Stopping:
        """Train one network for each fold, in step, and watch all their held-out trips."""
        learners = self._learners([fold.training for fold in folds], rng, journal.recall("folds"))
        scores = journal.recall("folds").get("scores", np.empty(0)).tolist()
        last_round = self.settings.max_steps // ROUND
        while len(scores) <= min(_best_round(scores) + PATIENCE, last_round):
            done = len(scores) * ROUND
            for learner in learners:
                for step in range(max(done - ROUND, 0), done):
                    learner.step(step)
            scores.append(_held_out(learners, folds))
            journal.log(done, {"reward/gnn_held_out": scores[-1]})
            journal.progress("Validating the graph network", done)
            state = {"scores": np.array(scores), **_states(learners)}
            if _best_round(scores) == len(scores) - 1:
                for index, learner in enumerate(learners):
                    state |= nest(**{f"best {index}": vars(learner.rewards(with_effects=False))})
            journal.keep("folds", state)
        best, kept = _best_round(scores), journal.recall("folds")
        bases = [Rewards(**part(kept, f"best {index}")) for index in range(len(folds))]
        curve = {"step": ROUND * np.arange(len(scores)), "held_out_log_likelihood": scores}
        status = Status(True, best * ROUND)
        if best == last_round:
            message = (
                f"held-out trips were still gaining after {best * ROUND} steps of the graph "
                "network. Raise method.gnn.max_steps."
            )
            status = Status(False, best * ROUND, scores[-1] - scores[-2], message)
        return Stopping(best * ROUND, bases, pd.DataFrame(curve), status)

    def train(
        self, sample: TripSample, steps: int, rng: np.random.Generator, journal: StagedCheckpoint
    ) -> GraphReward:
        """Train each member of the ensemble on all trips."""
        settings, saved = self.settings, journal.recall("members")
        members = settings.members_for(self.task.network)
        learners = self._learners([sample] * members, rng, saved)
        for done in range(int(saved.get("steps", 0)) + ROUND, steps + 1, ROUND):
            for learner in learners:
                for step in range(done - ROUND, done):
                    learner.step(step)
            fit = sample.score(learners[0].rewards(with_effects=True)) / sample.trips.total
            journal.log(done, {"reward/gnn_log_likelihood": fit})
            journal.progress("Training the graph network", done, steps)
            journal.keep("members", {"steps": np.array(done), **_states(learners)})
        weights = tuple(learner.average.weights() for learner in learners)
        return GraphReward(self._inputs, settings.width, settings.layers, weights)

    def _learners(
        self, samples: Sequence[TripSample], rng: np.random.Generator, saved: State
    ) -> list[Learner]:
        learners = [Learner(self, sample, int(rng.integers(2**31))) for sample in samples]
        if saved:
            for index, learner in enumerate(learners):
                learner.restore(part(saved, f"learner {index}"))
        return learners


def _states(learners: Sequence[Learner]) -> State:
    return nest(**{f"learner {index}": one.state() for index, one in enumerate(learners)})


def _held_out(learners: Sequence[Learner], folds: Sequence[Fold]) -> float:
    pairs = zip(learners, folds, strict=True)
    total = sum(fold.held_out.score(learner.rewards(with_effects=True)) for learner, fold in pairs)
    return total / sum(fold.held_out.trips.total for fold in folds)


def _best_round(scores: Sequence[float]) -> int:
    """The last round that gained enough over the best one before it."""
    best = 0
    for index, score in enumerate(scores):
        if score > scores[best] + GAIN:
            best = index
    return best
