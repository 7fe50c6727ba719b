"""`wavedenoise inspect`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

from wavedenoise.cli import options
from wavedenoise.cli.console import Exit, printable
from wavedenoise.cli.usage import Command

if TYPE_CHECKING:
    from wavedenoise.batch.inspection import Findings
    from wavedenoise.engine.record import Json

_MOST_PLANES = 12


@click.command("inspect", cls=Command)
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=options.INPUT)
@options.treatment
@options.as_json
@click.option("-v", "--verbose", is_flag=True, help=f"Measure every plane, not the first {_MOST_PLANES}.")
@click.pass_context
def command(
    ctx: click.Context, /, files: tuple[str, ...], as_json: bool, verbose: bool, **flags: Any
) -> None:
    """Say what a file is, its noise, and what `denoise` would do.

    Takes the inputs of `denoise`, and its options that bear on an output. Writes nothing.

    \b
    Examples:
      wavedenoise inspect photo.jpg
      wavedenoise inspect S1A_*.zip
      wavedenoise inspect dates/ --sar db --temporal --json
    """
    from dataclasses import asdict

    from wavedenoise.batch.inspection import FORMAT_VERSION, inspect_files
    from wavedenoise.batch.pipes import Pipes
    from wavedenoise.batch.settings import make_method, make_settings
    from wavedenoise.plans.shrinkers import check_method
    from wavedenoise.report.text import strict_json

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
            lines = (f"  {label:<9}{text}" for label, text in _rows(findings, config))
            click.echo(printable("\n".join([findings.input, *lines])))
    if as_json:
        click.echo(strict_json({"format_version": FORMAT_VERSION, "config": config, "files": described}, 2))
    ctx.exit(Exit.FAILED if has_failed else Exit.DONE)


def _rows(findings: Findings, config: Json) -> Iterator[tuple[str, str]]:
    from wavedenoise.cli.wording import count, describe_method, describe_noise, map_lines

    if findings.format:
        yield "File", ", ".join(_what_it_is(findings))
    if findings.metadata:
        yield "Carries", ", ".join(findings.metadata)
    if product := findings.product:
        yield "Product", ", ".join(filter(None, [product["series"] or product["name"], product["date"]]))
        if product["explanation"] != findings.reason:
            yield "", product["explanation"]
    alike = groupby(findings.planes, lambda plane: describe_noise(plane.noise))
    for index, (described, (first, *others)) in enumerate(alike):
        names = f"{first.name} to {others[-1].name}" if others else first.name
        yield "" if index else "Noise", f"{names}: " * bool(names) + described
    noise = findings.planes[0].noise if findings.planes else {}
    if cells := noise.get("sigma_map") or noise.get("looks_map"):
        yield from (("" if index else "Map", line) for index, line in enumerate(map_lines(cells)))
    if findings.output is None:
        yield "Skipped" if findings.action == "skip" else "Fails", findings.reason or ""
        return
    if findings.reason:
        yield "Skipped", findings.reason
    if unmeasured := findings.plane_count - len(findings.planes):
        yield "", f"and {count(unmeasured, 'more plane')}, which -v measures"
    methods = dict.fromkeys(describe_method(plane.noise, plane.method, config) for plane in findings.planes)
    for index, method in enumerate(methods):
        yield "" if index else "Method", method
    if findings.series:
        yield "Series", f"{findings.series[0]} and {count(len(findings.series) - 1, 'other file')}"
    output = findings.output
    part = ", {2}×{3} from {0},{1}".format(*output["window"]) if output["window"] else ""
    yield "Output", f"{output['name']}: {output['format'].upper()}, {output['dtype']}{part}"
    yield from (("Warning", warning) for warning in findings.warnings)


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
