"""`wavedenoise train`: learn shrinkage from example images."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import say
from wavedenoise.errors import ConfigError, errors_named_after

if TYPE_CHECKING:
    from wavedenoise.training.data.images import ExampleFiles

_FILE = click.Path(dir_okay=False, path_type=Path)
_EXISTING = click.Path(exists=True, path_type=Path)
_NETWORK_FLAGS = {"start", "steps", "device", "workers", "batch_scale"}
_FLAGS = {
    "cascade": {*_NETWORK_FLAGS, "for", "pairs", "estimator"},
    "pruned": {*_NETWORK_FLAGS, "for", "pairs", "estimator"},
    "refiner": {*_NETWORK_FLAGS, "for", "pairs", "estimator"},
    "table": {"transform", "wavelet", "levels", "sigma", "objective", "degraded", "plot"},
    "estimator": {*_NETWORK_FLAGS, "for", "pairs", "through"},
    "joint": _NETWORK_FLAGS,
}
_USES = {
    "cascade": "--set shrinkage.model",
    "pruned": "--set shrinkage.model",
    "refiner": "--set shrinkage.refiner",
    "table": "-c slt --set shrinkage.model",
}
_STEPS = 2000
_GPU_BATCH_SCALE = 8
_LOG_LINES = 20


@click.command("train")
@click.argument("clean", nargs=-1, required=True, type=_EXISTING)
@click.option("-o", "--output", required=True, type=_FILE, metavar="MODEL", help="The model file to write.")
@click.option(
    "--rule",
    type=click.Choice(list(_FLAGS)),
    help="The kind of model: see docs/models.md.  [default: cascade, or as options imply]",
)
@click.option(
    "--for",
    type=click.Choice(["grey", "colour", "speckle"]),
    help="For a network: the pictures it is for.  [default: grey or colour, as most of the images are]",
)
@click.option(
    "--start",
    metavar="NAME|FILE|none",
    help="For a network: the model to start from.  [default: the shipped one of its kind]",
)
@click.option(
    "--steps", type=click.IntRange(min=1), help=f"For a network: how long to train.  [default: {_STEPS}]"
)
@click.option(
    "--pairs",
    type=_EXISTING,
    metavar="DIR",
    help="For a network: also train on real noise, from noisy NAME_real and clean NAME_mean images.",
)
@click.option(
    "--estimator",
    metavar="FILE",
    help="For a cascade or a refiner: the estimator that measures the noise.  [default: the shipped one]",
)
@click.option(
    "--through",
    type=click.Choice(["auto", "dense", "none"]),
    help="For an estimator: the cascades whose result it is trained for.  [default: auto]",
)
@click.option(
    "--device",
    type=click.Choice(["cpu", "cuda"]),
    help="For a network: the processor to train on.  [default: a GPU if PyTorch finds one]",
)
@click.option(
    "--workers",
    type=click.IntRange(0, 256),
    help="For a network: processes that simulate its examples.  [default: 0; with a GPU, the other cores]",
)
@click.option(
    "--batch-scale",
    type=click.IntRange(1, 256),
    help="For a network: batches of so many times the usual size.  [default: 1; with a GPU, 8]",
)
@click.option("--transform", metavar="NAME", help="For tables: dct, swt, dwt or dtcwt.  [default: dct]")
@click.option("--wavelet", metavar="NAME", help="For tables on swt or dwt.")
@click.option("--levels", type=int, help="For tables on a wavelet transform.")
@click.option(
    "--sigma",
    type=options.POSITIVE,
    help="For tables: fit at this noise alone, in 8-bit grey levels.  [default: from 1 to 32]",
)
@click.option(
    "--objective",
    type=click.IntRange(1, 3),
    help="For tables: minimise the error of each subband (1), of its share of the picture (2), or of the "
    "picture (3).  [default: 3]",
)
@click.option(
    "--degraded",
    type=_EXISTING,
    metavar="DIR",
    help="For tables: the same images degraded, under the same names. The tables learn to undo that.",
)
@click.option("--plot", type=_FILE, help="For tables: draw the learned functions, as .svg or .png.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same model.")
@options.overwrite
@options.quiet
def command(
    clean: tuple[Path, ...],
    output: Path,
    rule: str | None,
    overwrite: bool,
    quiet: bool,
    seed: int,
    **flags: Any,
) -> None:
    """Learn shrinkage from clean example images.

    A cascade starts from the shipped one and needs PyTorch (the `train` extra). If it is interrupted, the
    same command goes on from MODEL.checkpoint. Tables take seconds and need nothing more.

    \b
    Examples:
      wavedenoise train clean/ -o mine.npz
      wavedenoise denoise photos/ -o out/ --set shrinkage.model=mine.npz
      wavedenoise train clean/ -o tables.npz --rule table --plot tables.svg
      wavedenoise train clean/ -o deblock.npz --rule table --degraded jpegs/
      wavedenoise denoise photos/ -o out/ -c slt --set shrinkage.model=tables.npz
    """
    from wavedenoise.training.data.images import find_examples, find_pairs

    given = {name: value for name, value in flags.items() if value is not None}
    rule = rule or ("table" if given.keys() & _FLAGS["table"] else "cascade")
    if foreign := sorted(given.keys() - _FLAGS[rule]):
        raise ConfigError(f"--{foreign[0].replace('_', '-')} does not go with --rule {rule}")
    examples = find_examples(clean, given.get("degraded"))
    inputs = [path for example in examples for path in (example.clean, example.degraded) if path]
    pairs = find_pairs(given["pairs"]) if "pairs" in given else []
    _check_outputs(
        [path for path in (output, given.get("plot")) if path], [*inputs, *chain(*pairs)], overwrite
    )
    if rule == "table":
        _fit_tables(examples, output, seed, quiet, given)
    else:
        _fit_network(inputs, pairs, output, seed, quiet, rule, given)
    if not quiet:
        use = f" Use it with: wavedenoise denoise ... {_USES[rule]}={output}" if rule in _USES else ""
        say(f"Wrote {output}.{use}")


def _fit_tables(
    examples: Sequence[ExampleFiles], output: Path, seed: int, quiet: bool, given: dict[str, Any]
) -> None:
    from tqdm import tqdm

    from wavedenoise.shrinkage.learned.tables.model import TableTransform
    from wavedenoise.training.tables.fit import fit_tables
    from wavedenoise.training.tables.plot import plot_tables

    wavelet, levels, sigma, plot = map(given.get, ("wavelet", "levels", "sigma", "plot"))
    if sigma and "degraded" in given:
        raise ConfigError("--sigma adds noise to the clean images and --degraded replaces them: give one")
    if plot and plot.suffix.lower() not in (".svg", ".png"):
        raise ConfigError(f"--plot writes .svg or .png, not {plot.name}")
    transform = given.get("transform", "swt" if wavelet or levels else "dct")
    frame = TableTransform(transform.lower(), wavelet and wavelet.lower(), levels)
    progress = partial(tqdm, desc="Fitting", unit="patch", leave=False, disable=quiet or None)
    tables = fit_tables(examples, frame, given.get("objective", 3), sigma, seed, progress)
    _write(output, tables.encode())
    if plot:
        _write(plot, plot_tables(tables, plot.suffix))


def _fit_network(
    images: Sequence[Path],
    pairs: Sequence[tuple[Path, Path]],
    output: Path,
    seed: int,
    quiet: bool,
    rule: str,
    given: dict[str, Any],
) -> None:
    from statistics import fmean

    from tqdm import tqdm

    from wavedenoise.batch.resources import usable_cores
    from wavedenoise.io.bytes.extras import missing_extra

    if missing := missing_extra("train", "torch"):
        raise ConfigError(f"--rule table works without PyTorch, but --rule {rule} {missing}")
    from wavedenoise.training.job import train
    from wavedenoise.training.loop.descent import TrainingRun, choose_device

    device = choose_device(given.get("device"))
    workers = given.get("workers", 0 if device == "cpu" else usable_cores() - 1)
    batch_scale = given.get("batch_scale", 1 if device == "cpu" else _GPU_BATCH_SCALE)
    steps, checkpoint = given.get("steps", _STEPS), output.with_name(f"{output.name}.checkpoint")
    losses: deque[float] = deque(maxlen=200)
    with tqdm(total=steps, desc="Training", unit="step", leave=False, disable=quiet or None) as bar:

        def progress(step: int, loss: float) -> None:
            losses.append(loss)
            bar.set_postfix_str(f"loss {fmean(losses):.3f}", refresh=False)
            bar.update(step - bar.n)
            if bar.disable and not quiet and (step == steps or step % -(-steps // _LOG_LINES) == 0):
                say(f"Step {step} of {steps}: loss {fmean(losses):.3f}")

        def validated(before: float, after: float) -> None:
            if not quiet:
                say(f"Loss on the held-out images: {before:.3f} before, {after:.3f} after")

        run = TrainingRun(steps, seed, checkpoint, progress, validated, device, workers, batch_scale)
        models = {name: given[name] for name in ("start", "estimator", "through") if name in given}
        _write(output, train(rule, images, pairs, run, given.get("for"), **models))
    checkpoint.unlink(missing_ok=True)


def _check_outputs(outputs: Sequence[Path], inputs: Iterable[Path], overwrite: bool) -> None:
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ConfigError("the model and the plot need different names")
    for path in outputs:
        if str(path) == "-":
            raise ConfigError("a model or a plot cannot go to standard output: name a file")
        # This is checked now, and not after an hour of training.
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ConfigError(f"{path} cannot be written: {folder} is not a writable folder")
    for path in filter(Path.exists, outputs):
        if any(path.samefile(other) for other in inputs):
            raise ConfigError(f"{path} is one of the training images")
        if not overwrite:
            raise ConfigError(f"{path} exists; --overwrite replaces it")


def _write(path: Path, content: bytes) -> None:
    from wavedenoise.io.bytes.atomic import write_atomically

    with errors_named_after(path):
        write_atomically(path, content)
