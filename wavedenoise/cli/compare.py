"""`wavedenoise compare`."""

from pathlib import Path
from typing import Any

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import print_json, print_metrics, say

_DEFAULT_CONFIGS = "auto", "fast", "bayesshrink"
_ON_SPECKLE = "psnr", "ssim", "enl_after", "ratio_mean", "ratio_enl", "bias_db", "structure"
_OTHERWISE = "psnr", "ssim", "residual_rms", "structure"


@click.command("compare")
@options.file
@options.config_option(
    "configs",
    multiple=True,
    default=_DEFAULT_CONFIGS,
    help=f"A preset or a YAML file to try. Repeatable.  [default: {', '.join(_DEFAULT_CONFIGS)}]",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE|DIR",
    help="Where to save the picture, a PNG.  [default: NAME.compare.png in this folder]",
)
@options.reference
@options.overrides
@options.sigma
@options.sar
@options.looks
@options.roi
@options.jobs
@click.option("--overwrite", is_flag=True, help="Replace a file that is not an earlier comparison.")
@options.as_json
def command(file: Path, output: Path | None, reference: Path | None, **flags: Any) -> None:
    """Try several methods on one image, and show them side by side.

    \b
    Examples:
      wavedenoise compare photo.png -c auto -c fast -c mine.yaml --reference clean.png
      wavedenoise compare scene.tif -c auto -c ssbs-sar --sar intensity -o methods.png
    """
    from wavedenoise.batch.resources import usable_cores
    from wavedenoise.batch.settings import make_regions
    from wavedenoise.config.loader import load_method
    from wavedenoise.plans.noise_options import NoiseOptions
    from wavedenoise.plans.shrinkers import check_method
    from wavedenoise.report.comparison import draw_trials, save_sheet, sheet_path, try_methods
    from wavedenoise.report.subject import open_subject

    methods = {name: load_method(name, flags["overrides"]) for name in flags["configs"]}
    for method in methods.values():
        check_method(method)
    regions, noise = make_regions(flags["roi"]), NoiseOptions(flags["sigma"], flags["sar"], flags["looks"])
    inputs = [file, reference] if reference else [file]
    target = sheet_path(output, file, overwrite=flags["overwrite"], inputs=inputs)
    with open_subject(file, noise, reference) as subject:
        trials = try_methods(subject, methods, regions, flags["jobs"] or usable_cores())
        sheet = draw_trials(subject, trials)
    save_sheet(sheet, target)
    if flags["as_json"]:
        found = [{"config": each.name, "seconds": each.seconds, "metrics": each.metrics} for each in trials]
        print_json({"input": str(file), "picture": str(target), "methods": found})
    else:
        rows = [("(input)", trials[0].input_metrics, "")]
        rows += [(trial.name, trial.metrics, f"{trial.seconds:.2f}") for trial in trials]
        print_metrics("Method", _ON_SPECKLE if trials[0].speckle else _OTHERWISE, "Seconds", rows)
    for hint in sorted({hint for trial in trials for hint in trial.hints}):
        say(f"Warning: {file}: {hint}", "yellow")
    say(f"The results are side by side in {target}")
