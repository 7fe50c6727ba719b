"""What a file is, the noise in it, and what a run would do with it. Nothing is written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from wavedenoise.batch.discovery import find_inputs, nothing_found
from wavedenoise.batch.gathering import gathered
from wavedenoise.batch.grouping import Grouping, group_files
from wavedenoise.batch.outputs import Layout
from wavedenoise.errors import InputError
from wavedenoise.io.image import Frame, Image
from wavedenoise.io.registry import COG
from wavedenoise.io.url import Location
from wavedenoise.lossless.choice import plan_for, work_for
from wavedenoise.process.inputs import Opened, date_key
from wavedenoise.process.job import Settings, record_for_error
from wavedenoise.process.location import Input
from wavedenoise.process.opening import open_input
from wavedenoise.process.record import FileRecord, Json, PlaneRecord
from wavedenoise.process.remarks import ALONE, hints_of, planned_record, remarks
from wavedenoise.process.versions import failing_if_changed
from wavedenoise.products.recognition import Product, recognise

FORMAT_VERSION = 1

_ACTIONS = {"failed": "fail", "skipped": "skip"}


@dataclass
class Findings:
    """What could be learned of a file, up to the fault that stopped that, if any."""

    input: str
    action: str = "denoise"
    """Or "skip" or "fail"."""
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
    """The files that `--temporal` would filter it with, itself included."""
    output: Json | None = None
    warnings: list[str] = field(default_factory=list)

    def conclude(self, record: FileRecord) -> Findings:
        self.action, self.reason = _ACTIONS[record.status], record.error or record.reason
        self.output = None
        return self


def inspect_files(
    paths: Sequence[Location], settings: Settings, most_planes: int | None = None, piped: Path | None = None
) -> Iterator[Findings]:
    """Noise is measured in no more than `most_planes` of each file."""
    preparation = settings.preparation
    found = gathered(find_inputs(paths, piped=piped), covariance=preparation.covariance)
    if paths and not found:
        raise nothing_found(paths, piped)
    inputs = {item.name: item for item in found if isinstance(item, Input)}
    grouping = group_files(inputs, settings, lambda: None) if settings.temporal else Grouping()
    series = {name: names for names in grouping.series if len(names) > 1 for name in names}
    for item in found:
        if isinstance(item, FileRecord):
            yield Findings(item.input, product=_product(recognise(Path(item.input).absolute()))).conclude(
                item
            )
            continue
        findings = Findings(item.name, series=series.get(item.name, []))
        try:
            opening = open_input(
                item,
                settings.noise_options,
                preparation,
                as_stored=settings.method.lossless,
                lazy=preparation.is_partial,
            )
            with failing_if_changed(item), opening as opened:
                _describe(opened, findings)
                if item.name in grouping.refused:
                    raise InputError(grouping.refused[item.name])
                _plan(item, opened, settings, findings, most_planes)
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
    found: Input, opened: Opened, settings: Settings, findings: Findings, most_planes: int | None
) -> None:
    image = opened.image
    conversion = work_for(settings.method).plan_conversion(opened, settings.format_for(found), settings.dtype)
    warnings = [*opened.warnings, *conversion.warnings]
    keys = [date_key(layer) for layer in image.layers]
    for layer in image.layers[:most_planes]:
        plan = plan_for(opened.picture(layer, settings.method))
        plane = planned_record(layer.name, plan)
        if settings.temporal and (dates := len(findings.series) or keys.count(date_key(layer))) > 1:
            plane.method["dates"] = dates
        findings.planes.append(plane)
        warnings += hints_of(plan, conversion.sample_type(layer.frame).dtype)
    warnings += remarks(findings.planes, settings.method)
    if settings.temporal and not findings.series and len(set(keys)) == len(keys):
        warnings.append(ALONE)
    findings.warnings = list(dict.fromkeys(warnings))
    findings.output = {
        "name": Layout(Path(), settings.format).name_of(found),
        "format": COG if conversion.is_cog else conversion.format.name,
        "window": (part := opened.wanted.frames[0].part) and part.box,
        "scale": opened.finishing.scale if opened.finishing else opened.noise_options.sar,
        "dtype": conversion.sample_type(_main_frame(image)).dtype.name,
    }


def _main_frame(image: Image) -> Frame:
    return image.layers[0].frame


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
