"""The one training loop of all the networks, with validation and checkpoints."""

import io
import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.atomic import write_atomically
from wavedenoise.training.data.corpus import Corpora, Corpus
from wavedenoise.training.loop.feeding import Drawn, feed
from wavedenoise.training.loop.soap import Soap
from wavedenoise.training.primitives import Rng

_CHECKPOINT_VERSION = 1
_CHECKPOINT_STEPS = 250
_WEIGHT_DECAY = 0.01
_WARM_UP_STEPS = 100
_COOLING_SHARE = 0.7
_VALIDATION_BATCHES = 40
_UNREADABLE = OSError, EOFError, KeyError, TypeError, ValueError, RuntimeError, pickle.UnpicklingError


@dataclass(frozen=True)
class TrainingRun:
    steps: int
    seed: int
    checkpoint: Path
    progress: Callable[[int, float], None]
    """Called with the steps done and the latest loss."""
    validated: Callable[[float, float], None] | None = None
    """Called with the loss on held-out pictures before and after, if any are held out."""
    device: str = "cpu"
    workers: int = 0
    """The number of other processes that simulate batches."""
    batch_scale: int = 1
    """Batches have this many times their usual size."""
    fingerprints: Sequence[str] = ("",)
    """A checkpoint is resumed only if it holds one of these. New checkpoints store the first."""

    @property
    def precision(self) -> torch.dtype:
        """The narrowest type that the device multiplies quickly."""
        on_gpu = self.device == "cuda"
        is_quick = torch.cuda.is_bf16_supported() if on_gpu else torch.cpu._is_avx512_bf16_supported()
        return torch.bfloat16 if is_quick else torch.float32


def choose_device(asked: str | None) -> str:
    """Return the device to train on: by default a GPU, if PyTorch finds one."""
    if asked == "cuda" and not torch.cuda.is_available():
        raise ConfigError("PyTorch finds no CUDA GPU here: give --device cpu, or install a CUDA build of it")
    return asked or ("cuda" if torch.cuda.is_available() else "cpu")


def learn(
    network: nn.Module,
    batches: Callable[[Rng, Corpus, int], Iterator[Drawn]],
    loss: Callable[[Drawn], Tensor],
    corpora: Corpora,
    rate: float,
    run: TrainingRun,
    weight_decay: float = _WEIGHT_DECAY,
) -> None:
    """Train the network, and report the loss on the same held-out batches before and after.

    `batches` yields without end, at a given multiple of the usual batch size. The network ends on the CPU.
    """

    def losses(corpus: Corpus, rng: Rng, scale: int, workers: int) -> Generator[Tensor]:
        for batch in feed(lambda own: batches(own, corpus, scale), rng, workers, run.device):
            # The loss's constants are then made where the batch is. On the CPU that would only cost time.
            with nullcontext() if run.device == "cpu" else torch.device(run.device):
                value = loss(batch)
            yield value

    @torch.no_grad()
    def validate(corpus: Corpus) -> float:
        values = islice(losses(corpus, np.random.default_rng(0), 1, 0), _VALIDATION_BATCHES)
        return float(np.mean([value.item() for value in values]))

    network.to(run.device)
    before = validate(corpora.held_out()) if corpora.held_out else 0.0
    rng = np.random.default_rng(run.seed)
    with closing(losses(corpora.training, rng, run.batch_scale, run.workers)) as training:
        descend(network, training.__next__, rate, rng, run, weight_decay)
    if corpora.held_out and run.validated:
        run.validated(before, validate(corpora.held_out()))
    network.cpu()


def descend(
    network: nn.Module,
    loss: Callable[[], Tensor],
    rate: float,
    rng: Rng,
    run: TrainingRun,
    weight_decay: float = _WEIGHT_DECAY,
) -> None:
    """Minimise `loss`, which draws its batches with `rng`. Resume from the run's checkpoint if it exists."""
    optimiser = Soap(network.parameters())
    sizes = [parameter.numel() for parameter in network.parameters()]
    identity = [_CHECKPOINT_VERSION, run.fingerprints[0], run.steps, run.seed, sizes]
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
        if step % _CHECKPOINT_STEPS == 0:
            state = {"identity": identity, "step": step, "network": network.state_dict()}
            buffer = io.BytesIO()
            torch.save({**state, "optimiser": optimiser.state_dict()}, buffer)
            write_atomically(run.checkpoint, buffer.getvalue())
        run.progress(step, value.item())


def _resume(run: TrainingRun, sizes: list[int], network: nn.Module, optimiser: Soap) -> int:
    """Load the checkpoint, and return its step.

    If the network has gained layers since the checkpoint, those and the optimiser start afresh.
    """
    try:
        state = torch.load(run.checkpoint, "cpu", weights_only=True)
        version, fingerprint, steps, seed, saved = state["identity"]
        same = (version, steps, seed) == (_CHECKPOINT_VERSION, run.steps, run.seed)
        if not same or fingerprint not in run.fingerprints:
            raise ValueError("it is from a run with other images or options")
        network.load_state_dict(network.state_dict() | state["network"])
        if saved == sizes:
            optimiser.load_state_dict(state["optimiser"])
        return int(state["step"])
    except _UNREADABLE as error:
        raise ConfigError(
            f"cannot resume from {run.checkpoint}: {error}. Delete it to start afresh"
        ) from error
