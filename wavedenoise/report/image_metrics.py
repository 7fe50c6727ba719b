"""What `wavedenoise metrics` prints."""

from collections.abc import Sequence

from wavedenoise.engine.image_metrics import measure_planes
from wavedenoise.engine.record import Json
from wavedenoise.metrics.measurement import Measurement
from wavedenoise.metrics.names import METRICS
from wavedenoise.report.json_report import window_fields
from wavedenoise.report.subject import Subject
from wavedenoise.report.text import table
from wavedenoise.window import Window

_FIGURES = {"psnr": "psnr", "ssim": "ssim", "data_range": "data_range", "enl": "enl_before"}
"""Each figure, and the report's metric that it is printed like."""


def image_metrics(subject: Subject, regions: Sequence[Window]) -> Json:
    """The figures of the file, and under `planes` those of each plane of a stack."""
    layers = subject.opened.image.layers
    found = measure_planes(
        subject.opened.shown, subject.opened.noise_options.sar, subject.references, regions
    )
    planes = [
        {"name": layer.name, **_fields(plane)} for layer, plane in zip(layers, found.planes, strict=False)
    ]
    return {**_fields(found), "planes": planes}


def metrics_table(figures: Json) -> str:
    shown = [key for key in _FIGURES if key == "enl" or figures["data_range"] is not None]
    rows = [
        ["Plane", *(METRICS[_FIGURES[key]].label.removesuffix(" before") for key in shown), "ENL windows"]
    ]
    for plane in [*figures["planes"], {"name": "all", **figures}]:
        windows = " ".join(",".join(map(str, window.values())) for window in plane["enl_windows"] or ())
        rows.append([plane["name"], *(METRICS[_FIGURES[key]].text(plane[key]) for key in shown), windows])
    return table(rows, text_columns=(0, len(shown) + 1))


def _fields(found: Measurement) -> Json:
    windows = None if found.planes else window_fields(found.enl_windows)
    return {key: vars(found)[key] for key in _FIGURES} | {"enl_windows": windows}
