"""`wavedenoise denoise`."""

from pathlib import Path
from typing import Any

import click

from wavedenoise.batch.interruption import catching_signals
from wavedenoise.cli import options
from wavedenoise.cli.console import Exit
from wavedenoise.cli.usage import Command

_SECTIONS = {
    "Output": "--output --relative-to --bbox --window --format --quality --dtype --method-noise --overwrite"
    " --no-backup --dry-run",
    "Method": "--config --set --strength --chroma-strength --fix",
    "Stacks and series, whose images are otherwise denoised one by one": "--temporal --volume --joint-bands",
    "SAR": "--calibrate --keep-thermal-noise --output-scale",
    "Noise, if it is not measured or recognised correctly": "--sigma --sar --looks --nodata",
    "Reports and checks": "--report --reference --roi --require",
    "Resources": "--jobs --memory --timeout --scheduler",
}


@click.command("denoise", cls=Command, sections=_SECTIONS)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...", type=options.INPUT)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(readable=False),
    metavar="OUT",
    help="The folder for the results. For one input, it may be an image file, or - for standard output.",
)
@click.option(
    "--relative-to",
    type=options.PathOrUrl(exists=True, file_okay=False, readable=False, path_type=Path),
    metavar="DIR",
    help="Keep the folders that lie between DIR and each input, inside OUT.",
)
@options.treatment
@click.option(
    "--method-noise", is_flag=True, help="Also save what was removed: NAME.residual.tif or NAME.ratio.tif."
)
@options.reference
@options.roi
@click.option(
    "--report",
    multiple=True,
    type=click.Path(readable=False, path_type=Path),
    metavar="FILE",
    help="Write a .json, .csv, .html or .xml (JUnit) report, or with - print the JSON. Repeatable.",
)
@click.option(
    "--require",
    multiple=True,
    metavar="CONDITION",
    help="Exit with status 3 unless every file meets this, such as 'psnr>=30'. Repeatable.",
)
@options.jobs
@click.option(
    "--memory",
    type=options.size_in_bytes,
    metavar="SIZE",
    help="Work on no more files at once than fit in this, such as 4G.  [default: 80 % of what is free]",
)
@click.option("--timeout", type=options.POSITIVE, metavar="SECONDS", help="Fail a file that takes longer.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a trusted Dask cluster that shares the files.")
@options.overwrite
@click.option(
    "--no-backup",
    "backup",
    flag_value=False,
    default=True,
    help="When an input's content has changed, replace its earlier output and keep no numbered copy.",
)
@click.option("--dry-run", is_flag=True, help="List what would be done, and write nothing.")
@options.quiet
@options.verbose
@click.pass_context
def command(ctx: click.Context, /, quiet: bool, verbose: bool, **flags: Any) -> None:
    """Denoise files and folders.

    An INPUT is a file, a folder with its subfolders, a zip, an https:// or s3:// URL, or - for an image or
    a list of paths on standard input. Inputs are never changed. Outputs that are up to date are skipped, so
    the same command resumes an interrupted run.

    \b
    Examples:
      wavedenoise denoise photos/ -o clean/
      wavedenoise denoise night.jpg -o night.png --strength 1.3
      wavedenoise denoise S1A_*.zip -o clean/ --method-noise --report report.html
      wavedenoise denoise S1A_*.zip -o out/ --calibrate sigma0 --output-scale db --format cog
      wavedenoise denoise stack.tif -o clean/ --sar db --temporal
      wavedenoise denoise cells.ome.tif -o clean/ --volume --joint-bands
      wavedenoise denoise noisy/ -o out/ --reference clean/ --require 'psnr>=30'
      cat noisy.png | wavedenoise denoise - -o - > clean.png

    \b
    Exit status: 0 done; 1 some file failed; 2 usage or config error, nothing touched;
    3 a --require was not met; 130 or 143 interrupted.
    """
    if not flags["output"]:
        raise click.BadParameter("it is empty. Name a folder for the results.", param_hint="'-o'")
    with catching_signals() as interruption:
        from wavedenoise.api.files import denoise_files
        from wavedenoise.cli.progress import Progress

        progress = Progress(quiet=quiet, verbose=verbose, dry_run=flags["dry_run"])
        report = denoise_files(metrics=False, progress=progress, **flags)
        progress.sum_up(report)
    ctx.exit(Exit.SIGNALLED + interruption.signal if interruption.signal else report.exit_status)
