"""`wavedenoise restore`: undo a lossless denoising."""

from collections import Counter
from pathlib import Path

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import Exit, complain, say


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
    from threadpoolctl import threadpool_limits

    from wavedenoise.batch.restore import restore_files
    from wavedenoise.batch.resources import usable_cores

    counts: Counter[str] = Counter()
    with threadpool_limits(1):
        for record in restore_files(files, output, overwrite=overwrite, threads=jobs or usable_cores()):
            counts[record.status] += 1
            if record.error:
                complain(f"{record.input}: {record.error}")
            for warning in record.warnings:
                say(f"{record.input}: {warning}", "yellow")
    if counts["failed"] or not quiet:
        others = "".join(f", {counts[status]} {status}" for status in ("skipped", "failed") if counts[status])
        say(f"{counts['done']} restored to {output}{others}.")
    if counts["failed"]:
        ctx.exit(Exit.FAILED)
