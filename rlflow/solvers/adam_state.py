"""Adam's moments as arrays, for a checkpoint."""

import torch

from rlflow.core.monitor import State, nest, part


def adam_state(adam: torch.optim.Adam, prefix: str) -> State:
    """The keys are the prefix, a parameter's number, a slash and the moment's name."""
    moments = adam.state_dict()["state"].items()
    tensors = nest(**{f"{prefix}{index}": named for index, named in moments})
    return {key: torch.as_tensor(x).numpy(force=True).copy() for key, x in tensors.items()}


def restore_adam(adam: torch.optim.Adam, state: State, prefix: str) -> None:
    moments = {
        index: {name: torch.tensor(value) for name, value in saved.items()}
        for index in range(sum(len(group["params"]) for group in adam.param_groups))
        if (saved := part(state, f"{prefix}{index}"))
    }
    adam.load_state_dict(adam.state_dict() | {"state": moments})
