"""The training loop, with checkpoints to resume from."""

import io
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.atomic import write_atomically
from wavedenoise.training.loop.soap import Soap

_CHECKPOINT_VERSION = 1
CHECKPOINT_STEPS = 250
WEIGHT_DECAY = 0.01
_WARM_UP_STEPS = 100
_COOLING_SHARE = 0.7


@dataclass(frozen=True)
class Run:
    steps: int
    seed: int
    checkpoint: Path
    progress: Callable[[int, float], None]
    """Called with the steps done and the latest loss."""
    subject: str = ""
    """What is trained, and on what. A checkpoint of another subject is not resumed."""
    released_subjects: Sequence[str] = ()
    """The subjects that earlier releases gave the same command."""
    validated: Callable[[float, float], None] | None = None
    """Called with the loss on held-out pictures before and after, if any are held out."""
    device: str = "cpu"
    workers: int = 0
    """Processes that simulate batches beside this one."""
    batch_scale: int = 1
    """Batches have this many times their usual size."""


def descend(
    network: nn.Module,
    loss: Callable[[], Tensor],
    rate: float,
    rng: np.random.Generator,
    run: Run,
    weight_decay: float = WEIGHT_DECAY,
) -> None:
    """Lower `loss`, which draws its batches with `rng`."""
    optimiser = Soap(network.parameters())
    sizes = [parameter.numel() for parameter in network.parameters()]
    identity = [_CHECKPOINT_VERSION, run.subject, run.steps, run.seed, sizes]
    start = _resume(run, sizes, network, optimiser) if run.checkpoint.exists() else 0
    if start:
        rng.bit_generator.state = np.random.default_rng([run.seed, start]).bit_generator.state
    for step in range(start + 1, run.steps + 1):
        network.zero_grad()
        value = loss()
        value.backward()
        if nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            share = min(step / _WARM_UP_STEPS, 1, (1 - (step - 1) / run.steps) / _COOLING_SHARE)
            optimiser.advance(rate * share, weight_decay)
        if step % CHECKPOINT_STEPS == 0:
            state = {"identity": identity, "step": step, "network": network.state_dict()}
            buffer = io.BytesIO()
            torch.save({**state, "optimiser": optimiser.state_dict()}, buffer)
            write_atomically(run.checkpoint, buffer.getvalue())
        run.progress(step, value.item())


def _resume(run: Run, sizes: list[int], network: nn.Module, optimiser: Soap) -> int:
    """If the network has gained layers since the checkpoint, those and the optimiser start afresh."""
    try:
        state = torch.load(run.checkpoint, "cpu", weights_only=True)
        version, subject, steps, seed, saved = state["identity"]
        same = (version, steps, seed) == (_CHECKPOINT_VERSION, run.steps, run.seed)
        if not same or subject not in (run.subject, *run.released_subjects):
            raise ValueError("it is from a run with other images or options")
        network.load_state_dict(network.state_dict() | state["network"])
        if saved == sizes:
            optimiser.load_state_dict(state["optimiser"])
        return int(state["step"])
    except (
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
        pickle.UnpicklingError,
    ) as error:
        raise ConfigError(
            f"cannot resume from {run.checkpoint}: {error}. Delete it to start afresh"
        ) from error
