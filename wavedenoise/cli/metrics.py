"""`wavedenoise metrics`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from wavedenoise.cli import options
from wavedenoise.window import Window

if TYPE_CHECKING:
    from wavedenoise.array_types import SarScale

file = click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
reference = click.option(
    "--reference",
    type=click.Path(exists=True, path_type=Path),
    metavar="FILE|DIR",
    help="The clean image, or a folder with one of the same stem, for PSNR and SSIM.",
)


@click.command("metrics")
@file
@reference
@options.sar
@options.roi
@options.as_json
def command(
    file: Path, reference: Path | None, sar: SarScale | None, regions: tuple[Window, ...], as_json: bool
) -> None:
    """Print the PSNR, SSIM and ENL of any image.

    \b
    Examples:
      wavedenoise metrics out/photo.png --reference clean/photo.png
      wavedenoise metrics scene.tif --sar amplitude --roi 200,100,64,64 --json
    """
    from wavedenoise.plans.noise_options import NoiseOptions
    from wavedenoise.report.image_metrics import image_metrics, metrics_table
    from wavedenoise.report.subject import open_subject
    from wavedenoise.report.text import strict_json

    with open_subject(file, NoiseOptions(sar=sar), reference) as subject:
        figures = image_metrics(subject, regions)
    click.echo(strict_json({"input": str(file), **figures}, 2) if as_json else metrics_table(figures))
