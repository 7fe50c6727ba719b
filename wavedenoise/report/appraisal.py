"""PSNR, SSIM and ENL of any image, whatever made it."""

from collections.abc import Sequence

from wavedenoise.arrays import SarScale
from wavedenoise.batch.record import Json
from wavedenoise.metrics.meter import Measured, Meter, pooled
from wavedenoise.metrics.names import METRICS
from wavedenoise.metrics.samples import read_valid
from wavedenoise.report.json_report import window_fields
from wavedenoise.report.subject import Subject
from wavedenoise.report.text import table
from wavedenoise.source import Denoised
from wavedenoise.window import Window

_ROWS_AT_ONCE = 256
_FIGURES = {"psnr": "psnr", "ssim": "ssim", "data_range": "data_range", "enl": "enl_before"}
"""A single image has no before and after: each figure, and the report's metric that it is."""


def appraise(subject: Subject, regions: Sequence[Window]) -> Json:
    """The figures of the file, and under `planes` those of each plane of a stack."""
    layers, measured = subject.opened.image.layers, []
    for layer, reference in zip(layers, subject.references, strict=True):
        speckle: SarScale | None = "intensity" if layer.dtype.kind == "c" else subject.opened.known.sar
        meter = Meter(layer.shape, speckle, reference=reference, roi=regions)
        for window in Window.whole(layer.shape).tiles(_ROWS_AT_ONCE, layer.frame.columns):
            values, valid = read_valid(layer, window)
            meter.add(Denoised(window, values, values, valid), values)
        measured.append(meter.result())
    planes = [
        {"name": layer.name, **_figures([plane])} for layer, plane in zip(layers, measured, strict=True)
    ]
    return {**_figures(measured), "planes": planes if len(planes) > 1 else []}


def appraisal_table(appraisal: Json) -> str:
    shown = [key for key in _FIGURES if key == "enl" or appraisal["data_range"] is not None]
    rows = [
        ["Plane", *(METRICS[_FIGURES[key]].label.removesuffix(" before") for key in shown), "ENL windows"]
    ]
    for plane in [*appraisal["planes"], {"name": "all", **appraisal}]:
        windows = " ".join(",".join(map(str, window.values())) for window in plane["enl_windows"] or ())
        rows.append([plane["name"], *(METRICS[_FIGURES[key]].text(plane[key]) for key in shown), windows])
    return table(rows, text_columns=(0, len(shown) + 1))


def _figures(planes: Sequence[Measured]) -> Json:
    metrics = pooled(planes)
    windows = window_fields(planes[0].enl_windows) if len(planes) == 1 else None
    return {**{key: metrics[metric] for key, metric in _FIGURES.items()}, "enl_windows": windows}
