"""Find what a file is, the noise in it, and what a run would do with it. Nothing is written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from wavedenoise.batch.discovery import find_inputs, nothing_found
from wavedenoise.batch.gathering import gathered
from wavedenoise.batch.grouping import Grouping, group_files
from wavedenoise.batch.outputs import OutputPaths
from wavedenoise.engine.axes import left_for_files, reported, shape_of, stacks_of
from wavedenoise.engine.planning import plan_for
from wavedenoise.engine.record import FileRecord, Json, PlaneRecord
from wavedenoise.engine.remarks import hints_of, planned_record, remarks, unused_options, why_copied
from wavedenoise.errors import InputError
from wavedenoise.files.inputs import Opened
from wavedenoise.files.job import Settings, record_for_error
from wavedenoise.files.likeness import likeness_hints
from wavedenoise.files.location import Input
from wavedenoise.files.opening import conversion_for, open_for_run
from wavedenoise.files.sequences import labelled_axes, places_of_files
from wavedenoise.files.versions import failing_if_changed
from wavedenoise.io.bytes.url import Location
from wavedenoise.io.model.image import Frame, Image
from wavedenoise.io.registry import COG
from wavedenoise.plans.stacks.slabs import Index
from wavedenoise.sar.recognition import Product, recognise

FORMAT_VERSION = 1

_ACTIONS = {"failed": "fail", "skipped": "skip"}


@dataclass
class Findings:
    """What could be learned of a file, up to the fault that stopped that, if any."""

    input: str
    action: str = "denoise"
    """What a run would do: "denoise", "skip" or "fail"."""
    reason: str | None = None
    format: str | None = None
    width: int | None = None
    height: int | None = None
    pages: int | None = None
    bands: int | None = None
    dtype: str | None = None
    colour: str | None = None
    nodata: str | None = None
    """As text, since JSON has no NaN."""
    georeferencing: str | None = None
    metadata: list[str] = field(default_factory=list)
    product: Json | None = None
    plane_count: int = 0
    planes: list[PlaneRecord] = field(default_factory=list)
    series: list[str] = field(default_factory=list)
    """The files that it would be filtered with, itself included."""
    output: Json | None = None
    warnings: list[str] = field(default_factory=list)

    def conclude(self, record: FileRecord) -> Findings:
        self.action, self.reason = _ACTIONS[record.status], record.error or record.reason
        self.output = None
        return self


def inspect_files(
    paths: Sequence[Location], settings: Settings, most_planes: int | None = None, piped: Path | None = None
) -> Iterator[Findings]:
    """Yield the findings of each file, measuring the noise in no more than `most_planes` of it."""
    found = gathered(find_inputs(paths, piped=piped), covariance=settings.preparation.covariance)
    if paths and not found:
        raise nothing_found(paths, piped)
    inputs = {item.name: item for item in found if isinstance(item, Input)}
    grouping = group_files(inputs, settings) if settings.axes else Grouping()
    series = {name: names for names in grouping.series if len(names) > 1 for name in names}
    for item in found:
        if isinstance(item, FileRecord):
            product = _product(recognise(Path(item.input).absolute()))
            yield Findings(item.input, product=product).conclude(item)
            continue
        findings = Findings(item.name, series=series.get(item.name, []))
        try:
            with failing_if_changed(item), open_for_run(item, settings) as opened:
                _describe(opened, findings)
                if item.name in grouping.refused:
                    raise InputError(grouping.refused[item.name])
                others = [inputs[name] for name in findings.series]
                _plan(item, others, opened, settings, findings, most_planes)
        except Exception as error:
            findings.conclude(record_for_error(item, error))
        yield findings


def _describe(opened: Opened, findings: Findings) -> None:
    image = opened.image
    frame = _main_frame(opened.whole if opened.areas or image.frames[0].is_derived else image)
    findings.format, findings.pages, findings.plane_count = image.format, len(image.frames), len(image.layers)
    findings.width, findings.height, findings.bands = frame.columns, frame.rows, frame.samples
    findings.dtype, findings.colour = frame.dtype.name, frame.colour
    findings.nodata = None if frame.nodata is None else f"{frame.nodata:g}"
    findings.georeferencing, findings.product = _location(image), _product(opened.product)
    carried = {
        "ICC profile": image.metadata.icc,
        "EXIF": image.metadata.exif,
        "XMP": image.metadata.xmp,
        "alpha": frame.alpha,
        "mask": frame.mask,
        "band names": frame.band_names,
    }
    findings.metadata = [name for name, value in carried.items() if value]
    findings.metadata += [path.name for path in image.sidecars]


def _plan(
    found: Input,
    series: Sequence[Input],
    opened: Opened,
    settings: Settings,
    findings: Findings,
    most_planes: int | None,
) -> None:
    image = opened.image
    conversion = conversion_for(found, opened, settings)
    warnings = [*opened.warnings, *conversion.warnings]
    shapes = _stack_shapes(found, opened, settings, series) if image.layers else {}
    for number, layer in enumerate(image.layers[:most_planes]):
        plan = plan_for(opened.picture(layer, settings.method))
        plane = planned_record(layer.name, plan)
        plane.method.update(reported(shapes.get(number, (1, 1, 1))))
        findings.planes.append(plane)
        warnings += hints_of(plan, conversion.sample_type(layer.frame).dtype)
    if not image.layers:
        findings.action, findings.reason = "skip", why_copied(image)
    warnings += remarks(findings.planes, image.layers, settings.method)
    warnings += unused_options(settings.axes, set(shapes.values()))
    warnings += likeness_hints(image.layers, findings.planes, settings)
    findings.warnings = list(dict.fromkeys(warnings))
    findings.output = {
        "name": OutputPaths(Path(), settings.format).name_of(found),
        "format": COG if conversion.is_cog else conversion.format.name,
        "window": (part := opened.wanted.frames[0].part) and part.box,
        "scale": opened.finishing.scale if opened.finishing else opened.noise_options.sar,
        "dtype": conversion.sample_type(_main_frame(image)).dtype.name,
    }


def _stack_shapes(
    found: Input, opened: Opened, settings: Settings, series: Sequence[Input]
) -> dict[int, Index]:
    """Return the shape of each layer's stack, taking the other files of its series to be like this one."""
    if not settings.axes:
        return {}
    paths = [each.mirrored for each in series]
    places, start = opened.places(settings.axes, labelled_axes(paths) if series else None), 0
    own = range(len(places))
    if series:
        axes = left_for_files(settings.axes, places)
        files = places_of_files(paths, axes, by_name=not opened.noise_options.sar)
        start = series.index(found) * len(places)
        places = [place.in_file(file) for file in files for place in places]
    stacks = [(shape_of(stack), stack.values()) for stack in stacks_of(places)]
    return {number - start: shape for shape, numbers in stacks for number in numbers if number - start in own}


def _main_frame(image: Image) -> Frame:
    return image.layers[0].frame if image.layers else image.frames[0]


def _product(product: Product | None) -> Json | None:
    if product is None:
        return None
    return {
        "name": product.name,
        "explanation": product.explanation,
        "scale": product.scale,
        "series": product.series,
        "date": product.date and product.date.isoformat(),
    }


def _location(image: Image) -> str | None:
    located = image.georeferencing
    if located is None:
        return None
    kind = "map grid" if located.transform else "control points" if located.control_points else "no grid"
    return f"{kind}, {located.crs}" if located.crs.startswith("EPSG:") else kind
