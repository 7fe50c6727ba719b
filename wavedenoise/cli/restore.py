"""`wavedenoise restore`: undo a lossless denoising."""

from pathlib import Path

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import say


@click.command("restore")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(),
    metavar="OUT",
    help="A folder; or a file, if one comes in and OUT has an image suffix.",
)
@options.jobs
@options.overwrite
@options.quiet
@click.pass_context
def command(
    ctx: click.Context, files: tuple[Path, ...], output: str, jobs: int | None, overwrite: bool, quiet: bool
) -> None:
    """Undo `denoise -c lossless`, bit for bit.

    Takes its outputs, or folders of them. Each is checked against the digest that it carries.

    \b
    Examples:
      wavedenoise restore archive/ -o originals/
      wavedenoise restore archive/scene.tif -o scene.tif
    """
    from wavedenoise.api import restore_files
    from wavedenoise.cli.progress import Restoring

    report = restore_files(files, output, jobs=jobs, overwrite=overwrite, progress=Restoring())
    summary = report.summary
    if summary.failed or not quiet:
        others = {"skipped": summary.skipped, "failed": summary.failed}
        told = "".join(f", {number} {status}" for status, number in others.items() if number)
        say(f"{summary.done} restored to {output}{told}.")
    ctx.exit(report.exit_status)
