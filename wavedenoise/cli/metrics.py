"""`wavedenoise metrics`."""

from pathlib import Path
from typing import Any

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import print_json, print_metrics, say


@click.command("metrics")
@options.file
@options.reference
@options.sar
@options.roi
@options.as_json
def command(file: Path, reference: Path | None, as_json: bool, **flags: Any) -> None:
    """Score any image: PSNR and SSIM against a clean copy, and ENL.

    \b
    Examples:
      wavedenoise metrics out/photo.png --reference clean/photo.png
      wavedenoise metrics scene.tif --sar amplitude --roi 200,100,64,64 --json
    """
    from wavedenoise.batch.settings import make_regions
    from wavedenoise.plans.noise_options import NoiseOptions
    from wavedenoise.report.subject import open_subject

    regions = make_regions(flags["roi"])
    with open_subject(file, NoiseOptions(sar=flags["sar"]), reference) as subject:
        figures = subject.metrics(regions)
    if as_json:
        print_json({"input": str(file), **figures})
        return
    rows = []
    for plane in [*figures["planes"], {"name": "all", **figures}]:
        windows = " ".join(",".join(map(str, window.values())) for window in plane["enl_windows"] or ())
        rows.append((plane["name"], plane | {"enl_before": plane["enl"]}, windows))
    print_metrics("Plane", ("psnr", "ssim", "data_range", "enl_before"), "ENL measured at X,Y,W,H", rows)
    if reference is None:
        say("For PSNR and SSIM, give a clean copy of the image with --reference.")
