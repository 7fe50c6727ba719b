"""`wavedenoise compare`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from wavedenoise.cli import metrics, options
from wavedenoise.cli.console import say
from wavedenoise.window import Window

if TYPE_CHECKING:
    from wavedenoise.array_types import SarScale


@click.command("compare")
@metrics.file
@click.option(
    "-c",
    "--config",
    "configs",
    multiple=True,
    default=("auto", "fast", "bayesshrink"),
    metavar="NAME|FILE",
    shell_complete=options.complete_presets,
    help="A preset or a YAML file. Repeatable.  [default: auto, fast, bayesshrink]",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE|DIR",
    help="The picture, a PNG.  [default: NAME.compare.png, here]",
)
@metrics.reference
@options.overrides
@options.sigma
@options.sar
@options.looks
@options.roi
@options.jobs
@click.option("--overwrite", is_flag=True, help="Replace a file that is not an earlier comparison.")
@options.as_json
def command(
    file: Path,
    configs: tuple[str, ...],
    output: Path | None,
    reference: Path | None,
    overrides: tuple[str, ...],
    sigma: float | None,
    sar: SarScale | None,
    looks: float | None,
    regions: tuple[Window, ...],
    jobs: int | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Try several methods on one image: a table and a picture.

    \b
    Examples:
      wavedenoise compare photo.png -c auto -c fast -c mine.yaml --reference clean.png
      wavedenoise compare scene.tif -c auto -c ssbs-sar --sar intensity -o methods.png
    """
    from wavedenoise.batch.resources import usable_cores
    from wavedenoise.config.loader import load_method
    from wavedenoise.plans.noise_options import NoiseOptions
    from wavedenoise.plans.shrinkers import check_method
    from wavedenoise.report.comparison import Comparison
    from wavedenoise.report.sheet import save_sheet, sheet_path
    from wavedenoise.report.subject import open_subject
    from wavedenoise.report.text import strict_json

    methods = {name: load_method(name, overrides) for name in configs}
    for method in methods.values():
        check_method(method)
    target = sheet_path(output, file, overwrite=overwrite, inputs=[file, reference] if reference else [file])
    with open_subject(file, NoiseOptions(sigma=sigma, sar=sar, looks=looks), reference) as subject:
        comparison = Comparison(subject, regions, jobs or usable_cores())
        for name, method in methods.items():
            comparison.add(name, method)
        sheet = comparison.picture()
    save_sheet(sheet, target)
    trials = [{"config": t.name, "seconds": t.seconds, "metrics": t.metrics} for t in comparison.trials]
    found = {"input": str(file), "picture": str(target), "methods": trials}
    click.echo(strict_json(found, 2) if as_json else comparison.table())
    for hint in sorted(comparison.hints):
        say(f"{file}: {hint}", "yellow")
    say(f"The picture is {target}")
