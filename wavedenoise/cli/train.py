"""`wavedenoise train`: learn shrinkage from example images."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import say
from wavedenoise.errors import ConfigError, InputError

_FILE = click.Path(dir_okay=False, path_type=Path)
_EXISTING = click.Path(exists=True, path_type=Path)


@click.command("train")
@click.argument("clean", nargs=-1, required=True, type=_EXISTING)
@click.option("-o", "--output", required=True, type=_FILE, metavar="MODEL", help="The model file to write.")
@click.option("--rule", required=True, type=click.Choice(["table"]), help="What to fit.")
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
    help="For tables: least error in 1 each band, 2 its share of the picture, 3 the picture.  [default: 3]",
)
@click.option(
    "--degraded",
    type=_EXISTING,
    metavar="DIR",
    help="For tables: the same images degraded, under the same names. Learns to undo that, not noise.",
)
@click.option("--plot", type=_FILE, help="For tables: draw the learned functions, as .svg or .png.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same model.")
@options.overwrite
@options.quiet
def command(
    clean: tuple[Path, ...],
    output: Path,
    rule: str,
    transform: str | None,
    wavelet: str | None,
    levels: int | None,
    sigma: float | None,
    objective: int | None,
    degraded: Path | None,
    plot: Path | None,
    seed: int,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Learn shrinkage from clean example images.

    \b
    Examples:
      wavedenoise train clean/ -o mine.npz --rule table --plot mine.svg
      wavedenoise train clean/ -o deblock.npz --rule table --degraded jpegs/
      wavedenoise denoise photos/ -o out/ -c slt --set shrinkage.model=mine.npz
    """
    from tqdm import tqdm

    from wavedenoise.shrinkage.table.model import Frame
    from wavedenoise.training.images import find_examples
    from wavedenoise.training.tables.fit import Training, fit_tables
    from wavedenoise.training.tables.plot import plot_tables

    if degraded and sigma:
        raise ConfigError("--sigma adds noise to the clean images and --degraded replaces them: give one")
    if plot and plot.suffix.lower() not in (".svg", ".png"):
        raise ConfigError(f"--plot writes .svg or .png, not {plot.name}")
    frame = Frame(
        (transform or ("swt" if wavelet or levels else "dct")).lower(), wavelet and wavelet.lower(), levels
    )
    examples = find_examples(clean, degraded)
    inputs = [path for example in examples for path in (example.clean, example.degraded) if path]
    _check_outputs([path for path in (output, plot) if path], inputs, overwrite)
    progress = partial(tqdm, desc="Fitting", unit="patch", leave=False, disable=quiet or None)
    tables = fit_tables(examples, Training(frame, objective or 3, sigma, seed), progress)
    _write(output, tables.encode())
    if plot:
        _write(plot, plot_tables(tables, plot.suffix))
    if not quiet:
        say(f"Wrote {output}. Use it with: wavedenoise denoise ... -c slt --set shrinkage.model={output}")


def _check_outputs(outputs: Sequence[Path], inputs: Iterable[Path], overwrite: bool) -> None:
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ConfigError("the model and the plot need different names")
    for path in filter(Path.exists, outputs):
        if any(path.samefile(other) for other in inputs):
            raise ConfigError(f"{path} is one of the training images")
        if not overwrite:
            raise ConfigError(f"{path} exists; --overwrite replaces it")


def _write(path: Path, content: bytes) -> None:
    from wavedenoise.io.atomic import write_atomically

    try:
        write_atomically(path, content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
