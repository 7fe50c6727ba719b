"""Measure the PSNR, SSIM and ENL of any picture, whatever made it."""

from collections.abc import Sequence

from wavedenoise.array_types import SarScale
from wavedenoise.engine.stream import TileWork
from wavedenoise.engine.threads import Threads
from wavedenoise.metrics.fidelity import Reference
from wavedenoise.metrics.measurement import Measurement
from wavedenoise.metrics.meter import Measured, Meter, pooled
from wavedenoise.metrics.samples import read_valid
from wavedenoise.source import Denoised, Source
from wavedenoise.window import Window

_ROWS = 256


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
        meter.add(Denoised(tile, values, values, valid))

    TileWork((_ROWS, source.shape[2]), add).run(Window.whole(source.shape), _ROWS, Threads(1))
    return meter.result()


def _measurement(planes: Sequence[Measured]) -> Measurement:
    figures = pooled(planes)
    is_one = len(planes) == 1
    return Measurement(
        figures["psnr"],
        figures["ssim"],
        figures["data_range"],
        figures["enl_before"],
        tuple(window.box for window in planes[0].enl_windows) if is_one else (),
        () if is_one else tuple(_measurement([plane]) for plane in planes),
    )
