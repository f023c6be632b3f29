"""Where a method's torch models are trained."""

from rlflow.core.calls import parameters
from rlflow.core.errors import InputError, check_setting


def device_option(plugin: type, device: str) -> dict[str, str]:
    """The argument for a plug-in's class, if it takes one."""
    return {"device": device} if "device" in parameters(plugin) else {}


def check_device(device: str) -> None:
    """Refuse a name that is no device, or a GPU that this machine lacks."""
    if device == "cpu":
        return
    kind, colon, number = device.partition(":")
    valid = kind in ("cuda", "mps") and (not colon or number.isdecimal())
    check_setting("device", repr(device), valid, "cpu, cuda, cuda:N or mps")
    import torch

    found = torch.cuda.device_count() if kind == "cuda" else int(torch.backends.mps.is_available())
    if int(number or 0) >= found:
        raise InputError(
            f"device is {device}, but PyTorch {torch.__version__} finds {found} such GPUs on this "
            "machine. Use method.device=cpu"
        )
