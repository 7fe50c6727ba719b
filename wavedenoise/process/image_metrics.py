"""PSNR, SSIM and ENL of any picture, whatever made it."""

from collections.abc import Sequence
from dataclasses import dataclass

from wavedenoise.array_types import SarScale
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.metrics.meter import Measured, Meter, pooled
from wavedenoise.metrics.samples import read_valid
from wavedenoise.process.stream import Pass, Work, stream
from wavedenoise.process.threads import Threads
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_ROWS = 256


@dataclass(frozen=True)
class Measurement:
    """What `measure` found. A figure is None if it could not be computed."""

    psnr: float | None
    """In dB. It and the next two need a reference."""
    ssim: float | None
    data_range: float | None
    enl: float | None
    """The equivalent number of looks: mean² / variance of intensity, in flat windows."""
    enl_windows: tuple[tuple[int, int, int, int], ...] = ()
    """As x, y, width and height. Empty for a stack, whose planes have their own."""
    planes: tuple["Measurement", ...] = ()
    """Of each plane, if there are several."""


def measure_planes(
    sources: Sequence[Source],
    speckle: SarScale | None,
    references: Sequence[Reference | None],
    regions: Sequence[Window],
) -> Measurement:
    pairs = zip(sources, references, strict=True)
    return _measurement([_measure(source, speckle, reference, regions) for source, reference in pairs])


def _measure(
    source: Source, speckle: SarScale | None, reference: Reference | None, regions: Sequence[Window]
) -> Measured:
    meter = Meter(source.shape, speckle, reference=reference, roi=regions)

    def add(tile: Window) -> None:
        values, valid = read_valid(source, tile)
        meter.add(Denoised(tile, values, values, valid), values)

    stream([Pass(Window.whole(source.shape), _ROWS, lambda: Work((_ROWS, source.shape[2]), add))], Threads(1))
    return meter.result()


def _measurement(planes: Sequence[Measured]) -> Measurement:
    figures = pooled(planes)
    is_one = len(planes) == 1
    return Measurement(
        figures["psnr"],
        figures["ssim"],
        figures["data_range"],
        figures["enl_before"],
        tuple((w.left, w.top, w.width, w.height) for w in planes[0].enl_windows) if is_one else (),
        () if is_one else tuple(_measurement([plane]) for plane in planes),
    )
