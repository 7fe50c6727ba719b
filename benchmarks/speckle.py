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
_PATCH = np.s_[120:136, 40:56]


def decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def amplitude_psnr(amplitude: Array, intensity: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean(np.square(np.sqrt(intensity) - amplitude))))


def speckled_pairs(amplitudes: Sequence[Array], looks: int, correlation: float) -> list[tuple[Array, Array]]:
    """Each clean amplitude, with its speckled intensity."""
    return [
        (amplitude, amplitude**2 * speckle(amplitude.shape, looks, correlation, seed))
        for seed, amplitude in enumerate(amplitudes)
    ]


def simulated(amplitudes: Sequence[Array], looks: int, correlation: float, preset: str) -> float:
    scores = [
        amplitude_psnr(amplitude, wavedenoise.denoise(noisy, preset, sar="intensity"))
        for amplitude, noisy in speckled_pairs(amplitudes, looks, correlation)
    ]
    return float(np.mean(scores))


def point_target_change(preset: str) -> float:
    """In dB, the worst of several pixels 25 dB above single-look clutter."""
    scene, points = speckle((256, 256), 1), np.s_[32::64, 32::64]
    scene[points] = 10**2.5
    changes = 10 * np.log10(wavedenoise.denoise(scene, preset, sar="intensity")[points] / 10**2.5)
    return float(max(changes.ravel(), key=abs))


def run(path: Path, out: Path, *options: str) -> tuple[Path, dict[str, Any]]:
    """The command's output, and its metrics."""
    report = out / "report.json"
    subprocess.run([WAVEDENOISE, "denoise", path, "-o", out, "-q", "--report", report, *options], check=True)
    return out / path.name, json.loads(report.read_text())["files"][0]["metrics"]


def temporal(amplitude: Array, folder: Path) -> tuple[float, float, float]:
    """In dB: the gain over date by date, the error in a patch 6 dB brighter on one date, and its leak."""
    truth = np.stack([amplitude**2] * 8)
    truth[3][_PATCH] *= 10**0.6
    noisy = truth * np.stack([speckle(amplitude.shape, 1, 0, seed) for seed in range(8)])
    np.save(folder / "dates.npy", noisy)
    together = np.load(run(folder / "dates.npy", folder / "dates", "--sar", "intensity", "--temporal")[0])
    apart = wavedenoise.denoise(noisy, sar="intensity")
    gain = amplitude_psnr(np.sqrt(truth), together) - amplitude_psnr(np.sqrt(truth), apart)
    errors = [
        decibels(got[_PATCH].mean() / true[_PATCH].mean()) for got, true in zip(together, truth, strict=True)
    ]
    return gain, errors.pop(3), max(errors, key=abs)


def mean_change(before: Path, after: Path, scale: SarScale) -> float:
    """Of the mean intensity, in dB, as GDAL reads the two files."""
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
    amplitudes = [read(data / "set12" / f"{name}.png") + np.float32(1) for name in SCENES]
    print("| Preset | Change in a point target, dB |\n|---|--:|")
    for preset in PRESETS:
        print(f"| `{preset}` | {point_target_change(preset):+.2f} |", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        gains, errors, leaks = np.transpose([temporal(amplitude, Path(scratch)) for amplitude in amplitudes])
        print(
            "\n| `--temporal` | dB |\n|---|--:|\n"
            f"| Mean gain in PSNR over filtering each date alone | {gains.mean():+.2f} |\n"
            f"| Least gain | {gains.min():+.2f} |\n"
            f"| Largest error in the patch's mean, on its bright date | {np.abs(errors).max():.2f} |\n"
            f"| Largest error in the patch's mean, on the other dates | {np.abs(leaks).max():.2f} |\n"
        )
        print(
            "| File | ENL before | ENL after | Ratio's mean | Ratio's ENL | Change in mean intensity, dB |\n"
            "|---|--:|--:|--:|--:|--:|"
        )
        for name, scale in CALIBRATED.items():
            path = data / "sar" / f"{name}.tif"
            output, metrics = run(path, Path(scratch), "--sar", scale)
            figures = (("enl_before", 1), ("enl_after", 0), ("ratio_mean", 3), ("ratio_enl", 1))
            cells = ("" if metrics[key] is None else f"{metrics[key]:.{digits}f}" for key, digits in figures)
            print(f"| `{name}` | {' | '.join(cells)} | {mean_change(path, output, scale):+.3f} |", flush=True)


if __name__ == "__main__":
    main()
