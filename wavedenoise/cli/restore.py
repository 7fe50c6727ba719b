"""`wavedenoise restore`."""

from typing import Any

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
def command(ctx: click.Context, /, files: tuple[str, ...], output: str, quiet: bool, **flags: Any) -> None:
    """Undo `denoise -c lossless`, bit for bit.

    Takes its outputs, or folders of them. Each result is checked against the original's checksum.

    \b
    Examples:
      wavedenoise restore archive/ -o originals/
      wavedenoise restore archive/scene.tif -o scene.tif
    """
    from wavedenoise.api.files import restore_files
    from wavedenoise.cli.progress import RestoreProgress

    report = restore_files(files, output, progress=RestoreProgress(), **flags)
    for error in report.errors:
        complain(f"Error: {error}")
    if report.summary.failed or not quiet:
        say(f"{report.summary}." + f"\nOutput: {output}" * bool(report.summary.done))
    ctx.exit(report.exit_status)
