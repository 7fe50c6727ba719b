"""`wavedenoise restore`: undo a lossless denoising."""

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import complain, say
from wavedenoise.cli.usage import Command


@click.command("restore", cls=Command)
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path())
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(),
    metavar="OUT",
    help="A folder; or, for one input, an image file, or - for standard output.",
)
@options.jobs
@options.overwrite
@options.quiet
@click.pass_context
def command(
    ctx: click.Context, files: tuple[str, ...], output: str, jobs: int | None, overwrite: bool, quiet: bool
) -> None:
    """Undo `denoise -c lossless`, bit for bit.

    Takes its outputs, or folders of them. Each is checked against the digest that it carries.

    \b
    Examples:
      wavedenoise restore archive/ -o originals/
      wavedenoise restore archive/scene.tif -o scene.tif
    """
    from wavedenoise.api.files import restore_files
    from wavedenoise.cli.progress import Restoring

    report = restore_files(files, output, jobs=jobs, overwrite=overwrite, progress=Restoring())
    summary = report.summary
    for error in report.errors:
        complain(f"Error: {error}")
    if summary.failed or not quiet:
        others = {"skipped": summary.skipped, "failed": summary.failed}
        told = "".join(f", {number} {status}" for status, number in others.items() if number)
        say(f"{summary.done} restored to {output}{told}.")
    ctx.exit(report.exit_status)
