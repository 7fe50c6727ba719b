"""`wavedenoise denoise`."""

from __future__ import annotations

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import Exit, complain
from wavedenoise.errors import InputError

if TYPE_CHECKING:
    from wavedenoise.report.run import Run


@click.command("denoise")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...", type=options.INPUT)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(readable=False),
    metavar="OUT",
    help="A folder that mirrors the inputs; or, for one input, a file with an image suffix.",
)
@options.treatment
@click.option(
    "--method-noise", is_flag=True, help="Also write NAME.ratio.tif for speckle, or else NAME.residual.tif."
)
@click.option(
    "--reference",
    type=click.Path(exists=True, path_type=Path),
    metavar="FILE|DIR",
    help="Clean images for PSNR and SSIM, matched by relative path and stem.",
)
@options.roi
@click.option(
    "--report",
    "reports",
    multiple=True,
    type=click.Path(readable=False, path_type=Path),
    metavar="FILE",
    help="Write a .json, .csv, .html or .xml (JUnit) report. Repeatable.",
)
@click.option(
    "--require",
    "requirements",
    multiple=True,
    metavar="GATE",
    help="Exit with status 3 unless every file meets this, such as 'psnr>=30'. Repeatable.",
)
@options.jobs
@click.option(
    "--memory",
    type=options.BYTES,
    help="Start no more files at once than fit in this, such as 4G.  [default: 80 % of what is free]",
)
@click.option("--timeout", type=options.POSITIVE, metavar="SECONDS", help="Fail a file that takes longer.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a trusted Dask cluster that shares the files.")
@options.overwrite
@click.option("--dry-run", is_flag=True, help="List what would be done, and write nothing.")
@options.quiet
@options.verbose
@click.pass_context
def command(
    ctx: click.Context,
    /,
    inputs: tuple[str, ...],
    output: str,
    reports: tuple[Path, ...],
    requirements: tuple[str, ...],
    quiet: bool,
    verbose: bool,
    **flags: Any,
) -> None:
    """Denoise files and folders.

    An INPUT is a file, a folder (searched recursively), a SAR product's zip, or - for paths on standard
    input. Outputs that are up to date are skipped, so the same command resumes an interrupted run.

    \b
    Examples:
      wavedenoise denoise photos/ -o clean/
      wavedenoise denoise night.jpg -o night.png --strength 1.3
      wavedenoise denoise S1A_*.zip -o clean/ --method-noise --report report.html
      wavedenoise denoise stack.tif -o clean/ --sar db --temporal
      wavedenoise denoise noisy/ -o out/ --reference clean/ --require 'psnr>=30'

    \b
    Exit status: 0 done; 1 some file failed; 2 usage or config error, nothing touched;
    3 a --require not met; 130 or 143 interrupted.
    """
    from wavedenoise.batch.interruption import catching_signals

    if not output:
        raise click.BadParameter("it is empty.", param_hint="'-o'")
    start, paths = time.monotonic(), options.input_paths(inputs)
    with catching_signals() as interruption:
        from wavedenoise.batch.outputs import Layout
        from wavedenoise.batch.run import Request, run_batch
        from wavedenoise.cli.progress import Progress
        from wavedenoise.report.gates import parse_gate
        from wavedenoise.report.run import Run
        from wavedenoise.report.writers import check_report_path

        gates = [parse_gate(text) for text in requirements]
        for report in reports:
            check_report_path(report)
        measure = bool(reports or gates or flags["reference"] or flags["regions"])
        settings = options.settings(flags, measure=measure)
        as_folder = output.endswith(("/", os.sep))
        layout = Layout.choose(Path(output), paths, settings.output_format, as_folder=as_folder)
        request = Request(paths, layout, settings, reports=reports, **flags)
        config = settings.method.model_dump(mode="json")
        progress = Progress(config, quiet=quiet, verbose=verbose)
        with progress, run_batch(request, progress, interruption) as records:
            progress.close()
            seconds, stopped_by = time.monotonic() - start, interruption.signal
            run = Run(records, config, () if request.dry_run else gates, seconds, stopped_by is not None)
            written = [report for report in reports if not request.dry_run and _write(report, run)]
            progress.sum_up(run, request, written)
    if stopped_by:
        ctx.exit(Exit.SIGNALLED + stopped_by)
    if run.summary.failed or (len(written) < len(reports) and not request.dry_run):
        ctx.exit(Exit.FAILED)
    ctx.exit(Exit.UNMET if run.summary.unmet or run.vacuous else Exit.DONE)


def _write(path: Path, run: Run) -> bool:
    from wavedenoise.io.atomic import sweep
    from wavedenoise.report.writers import write_report

    try:
        sweep(path.parent)
        write_report(path, run)
    except (InputError, OSError) as error:
        complain(f"Error: --report {path}: {error}")
        return False
    return True
