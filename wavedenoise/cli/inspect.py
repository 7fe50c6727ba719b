"""`wavedenoise inspect`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import Exit, labelled, method_rows, noise_rows, print_json, printable
from wavedenoise.cli.usage import Command
from wavedenoise.engine.record import Json
from wavedenoise.report.wording import brief, count, noise_map

if TYPE_CHECKING:
    from wavedenoise.batch.inspection import Findings

_MOST_PLANES = 12


@click.command("inspect", cls=Command)
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=options.INPUT)
@options.treatment
@options.as_json
@click.option("-v", "--verbose", is_flag=True, help=f"Measure all of a stack, not {_MOST_PLANES} planes.")
@click.pass_context
def command(
    ctx: click.Context, /, files: tuple[str, ...], as_json: bool, verbose: bool, **flags: Any
) -> None:
    """Describe a file, its noise, and what `denoise` would do with it.

    Takes the same inputs as `denoise`, and those of its options that change an output. Writes nothing.

    \b
    Examples:
      wavedenoise inspect photo.jpg
      wavedenoise inspect S1A_*.zip
      wavedenoise inspect dates/ --sar db --temporal --json
    """
    from wavedenoise.batch.inspection import FORMAT_VERSION, inspect_files
    from wavedenoise.batch.pipes import Pipes
    from wavedenoise.batch.settings import make_method, make_settings
    from wavedenoise.plans.shrinkers import check_method

    method = make_method(*map(flags.pop, ("config", "overrides", "strength", "chroma_strength", "fix")))
    settings, pipes = make_settings(method, **flags), ctx.with_resource(Pipes())
    check_method(settings.method)
    config = settings.method.model_dump(mode="json")
    described, has_failed = [], False
    paths, most_planes = pipes.paths(files), None if as_json or verbose else _MOST_PLANES
    for findings in inspect_files(paths, settings, most_planes, pipes.input):
        has_failed |= findings.action == "fail"
        if as_json:
            planes = [{"name": p.name, "noise": p.noise, "method": p.method} for p in findings.planes]
            noise = planes[0]["noise"] if planes else None
            described.append(asdict(findings) | {"noise": noise, "planes": planes})
        else:
            click.echo(printable("\n".join([findings.input, *_rows(findings, config)])))
    if as_json:
        print_json({"format_version": FORMAT_VERSION, "config": config, "files": described})
    ctx.exit(Exit.FAILED if has_failed else Exit.DONE)


def _rows(findings: Findings, config: Json) -> Iterator[str]:
    if findings.format:
        yield from labelled("File", [", ".join(_what_it_is(findings))])
    if findings.metadata:
        yield from labelled("Metadata", [", ".join(findings.metadata)])
    if product := findings.product:
        names = filter(None, [product["series"] or product["name"], product["date"]])
        yield from labelled("Product", [", ".join(names)])
        if product["explanation"] != findings.reason:
            yield from labelled("", [product["explanation"]])
    yield from noise_rows(findings.planes)
    if findings.output and (unmeasured := findings.plane_count - len(findings.planes)):
        yield from labelled("", [f"and {count(unmeasured, 'more plane')}, which -v measures"])
    if findings.planes and (cells := noise_map(findings.planes[0].noise)):
        width = max(len(brief(value)) for row in cells for value in row)
        lines = (" ".join(brief(value).ljust(width) for value in row).rstrip() for row in cells)
        yield from labelled("Map", [*lines, "(the noise in each part of the image)"])
    if findings.reason:
        yield from labelled("Fails" if findings.action == "fail" else "Skipped", [findings.reason])
    if (output := findings.output) is None:
        return
    yield from method_rows(findings.planes, config)
    if series := findings.series:
        yield from labelled("Series", [f"{series[0]} and {count(len(series) - 1, 'other file')}"])
    part = ", the part of {2}×{3} from {0},{1}".format(*output["window"]) if output["window"] else ""
    yield from labelled("Output", [f"{output['name']}: {output['format'].upper()}, {output['dtype']}{part}"])
    yield from labelled("Warning", findings.warnings)


def _what_it_is(findings: Findings) -> Iterator[str]:
    yield str(findings.format).upper()
    yield f"{findings.width}×{findings.height}"
    if findings.pages != 1:
        yield f"{findings.pages} pages"
    if findings.colour in ("rgb", "cmyk", "lab"):
        yield "Lab" if findings.colour == "lab" else findings.colour.upper()
    else:
        yield "grey" if findings.bands == 1 else f"{findings.bands} bands"
    yield str(findings.dtype)
    if findings.nodata is not None:
        yield f"nodata {findings.nodata}"
    if findings.georeferencing:
        yield findings.georeferencing
