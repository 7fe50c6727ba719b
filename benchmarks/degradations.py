"""`python -m benchmarks.degradations`: tables fitted on pairs from `train`, judged on `set12`, file to file."""

import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage.metrics import peak_signal_noise_ratio

from wavedenoise.arrays import Array

Degradation = Callable[[Array], Array]


def jpeg(picture: Array) -> Array:
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "JPEG", quality=10)
    return np.asarray(Image.open(file))


def blur(picture: Array) -> Array:
    return np.asarray(gaussian_filter(picture.astype(float), 1, radius=2).round().astype(np.uint8))


DEGRADATIONS = {"JPEG, quality 10": jpeg, "Gaussian blur, 5 taps, σ 1": blur}


def _grey(path: Path) -> Array:
    with Image.open(path) as image:
        return np.asarray(image.convert("L"))


def _copy(source: Path, target: Path, change: Degradation) -> Path:
    target.mkdir()
    for path in [*source.glob("*.png"), *source.glob("*.jpg")]:
        Image.fromarray(change(_grey(path))).save(target / f"{path.stem}.png", compress_level=1)
    return target


def _run(*arguments: object) -> float:
    start = time.perf_counter()
    command = "from wavedenoise.cli import main; main()"
    subprocess.run([sys.executable, "-c", command, *map(str, arguments), "-q"], check=True)
    return time.perf_counter() - start


def _mean_psnr(clean: Path, folder: Path) -> float:
    pairs = ((_grey(path), _grey(folder / path.name)) for path in clean.glob("*.png"))
    return float(np.mean([peak_signal_noise_ratio(*pair) for pair in pairs]))


def main() -> None:
    data = Path(os.environ.get("WAVEDENOISE_DATA", ""))
    if not (data / "set12").is_dir():
        sys.exit("WAVEDENOISE_DATA must name a folder that holds `train` and `set12`")
    print("| Degradation | PSNR before | After | Gain | Seconds to fit |\n|---|---|---|---|---|")
    for name, degrade in DEGRADATIONS.items():
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder)
            clean = _copy(data / "train", scratch / "clean", np.asarray)
            pairs, tests = (_copy(data / part, scratch / part, degrade) for part in ("train", "set12"))
            model, restored = scratch / "model.npz", scratch / "restored"
            seconds = _run("train", clean, "-o", model, "--rule", "table", "--degraded", pairs)
            _run("denoise", tests, "-o", restored, "-c", "slt", "--set", f"shrinkage.model={model}")
            before, after = (_mean_psnr(data / "set12", images) for images in (tests, restored))
        print(f"| {name} | {before:.2f} | {after:.2f} | {after - before:+.2f} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
