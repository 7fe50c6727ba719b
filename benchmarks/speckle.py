"""Point targets, time series and real SAR products, told only the scale: python -m benchmarks.speckle"""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning

import wavedenoise
from benchmarks.datasets import data_folder, read
from benchmarks.processes import WAVEDENOISE
from benchmarks.simulation import speckle
from wavedenoise.array_types import Array, SarScale
from wavedenoise.sar.radiometry import to_intensity

PRESETS = "auto", "fast", "ssbs-sar"
SIMULATIONS = (1, 0.0), (1, 0.35), (4, 0.55)
SCENES = "01", "02", "03", "05", "07"
CALIBRATED: dict[str, SarScale] = {
    "s1_1look_amp_lely": "amplitude",
    "s1_1look_amp_marais1": "amplitude",
    "s1_1look_amp_stack5_lely": "amplitude",
    "s1_1look_amp_stack5_marais1": "amplitude",
    "s1_grd_amp_homogeneous": "amplitude",
    "s1_grd_db_vv_geocoded": "db",
    "s1_grd_db_vvvh_spain": "db",
    "s1_grd_uint16_gcps_overview": "amplitude",
    "s1_rtc_vh_nan": "intensity",
    "s1_rtc_vh_stack10_nan": "intensity",
    "s1_slc_cint16_azores": "intensity",
    "s1_slc_cint16_gcps_small": "intensity",
    "uavsar_slc_c64_urban": "intensity",
}
COLUMNS = {
    "enl_before": ".1f",
    "enl_after": ".0f",
    "ratio_mean": ".3f",
    "ratio_enl": ".1f",
    "mean_change": "+.3f",
}
"""The metrics in the table of real products, and how each is printed."""
_PATCH = np.s_[120:136, 40:56]


def decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def amplitude_psnr(amplitude: Array, intensity: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean(np.square(np.sqrt(intensity) - amplitude))))


def clean_amplitudes(data: Path) -> list[Array]:
    return [read(data / "set12" / f"{name}.png") + np.float32(1) for name in SCENES]


def speckled_pairs(amplitudes: Sequence[Array], looks: int, correlation: float) -> list[tuple[Array, Array]]:
    """Pair each clean amplitude with its speckled intensity."""
    return [
        (amplitude, amplitude**2 * speckle(amplitude.shape, looks, correlation, seed))
        for seed, amplitude in enumerate(amplitudes)
    ]


def point_target_change(preset: str) -> float:
    """Return the worst change, in dB, of 16 pixels that are 25 dB above single-look clutter."""
    scene, points = speckle((256, 256), 1), np.s_[32::64, 32::64]
    scene[points] = 10**2.5
    changes = 10 * np.log10(wavedenoise.denoise(scene, preset, sar="intensity")[points] / 10**2.5)
    return float(max(changes.ravel(), key=abs))


def temporal(amplitude: Array) -> tuple[float, float, float]:
    """Return in dB the gain over date by date, the error in a patch that is bright once, and its leak."""
    truth = np.stack([amplitude**2] * 8)
    truth[3][_PATCH] *= 10**0.6
    noisy = truth * np.stack([speckle(amplitude.shape, 1, 0, seed) for seed in range(8)])
    apart, together = (wavedenoise.denoise(noisy, sar="intensity", temporal=flag) for flag in (False, True))
    gain = amplitude_psnr(np.sqrt(truth), together) - amplitude_psnr(np.sqrt(truth), apart)
    errors = [
        decibels(got[_PATCH].mean() / true[_PATCH].mean()) for got, true in zip(together, truth, strict=True)
    ]
    return gain, errors.pop(3), max(errors, key=abs)


def temporal_scores(data: Path) -> dict[str, float]:
    """Return the figure of each row of the table of `--temporal`."""
    gains, errors, leaks = np.transpose([temporal(amplitude) for amplitude in clean_amplitudes(data)])
    return {
        "Mean gain in PSNR over filtering each date alone": gains.mean(),
        "Least gain": gains.min(),
        "Largest error in the patch's mean, on its bright date": np.abs(errors).max(),
        "Largest error in the patch's mean, on the other dates": np.abs(leaks).max(),
    }


def real_metrics(data: Path, out: Path) -> dict[str, dict[str, Any]]:
    """Denoise the real products into a folder, and return each one's metrics and `mean_change`."""
    found = {}
    for scale in set(CALIBRATED.values()):
        paths = [data / "sar" / f"{name}.tif" for name, own in CALIBRATED.items() if own == scale]
        report = out / "report.json"
        subprocess.run(
            [WAVEDENOISE, "denoise", *paths, "-o", out, "--sar", scale, "-q", "-j", "1", "--report", report],
            check=True,
        )
        for file in json.loads(report.read_text())["files"]:
            before, after = Path(file["input"]), Path(file["output"])
            found[before.stem] = file["metrics"] | {"mean_change": mean_change(before, after, scale)}
    return {name: found[name] for name in CALIBRATED}


def mean_change(before: Path, after: Path, scale: SarScale) -> float:
    """Return the change in mean intensity, in dB, as GDAL reads the two files."""
    means = []
    for path in (before, after):
        with (
            catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(path) as dataset,
        ):
            samples, nodata = dataset.read(), dataset.nodata
        # GDAL's own mask would drop every complex sample whose real part is the nodata value.
        valid = np.isfinite(samples) & (samples != nodata)
        means.append(to_intensity(samples[valid], scale).mean(dtype=float))
    return decibels(means[1] / means[0])


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    data = data_folder()
    print("| Preset | Change in a point target, dB |\n|---|--:|")
    for preset in PRESETS:
        print(f"| `{preset}` | {point_target_change(preset):+.2f} |", flush=True)
    print("\n| `--temporal` | dB |\n|---|--:|")
    for name, score in temporal_scores(data).items():
        print(f"| {name} | {score:.2f} |", flush=True)
    print(
        "\n| File | ENL before | ENL after | Ratio's mean | Ratio's ENL | Change in mean intensity, dB |\n"
        "|---|--:|--:|--:|--:|--:|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name, metrics in real_metrics(data, Path(scratch)).items():
            cells = (
                "" if metrics[key] is None else f"{metrics[key]:{form}}" for key, form in COLUMNS.items()
            )
            print(f"| `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
