"""Tables fitted on pairs from `train`, judged on `set12`: python -m benchmarks.degradations"""

import io
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from benchmarks.datasets import data_folder, psnr
from wavedenoise.array_types import Array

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


def copied(source: Path, target: Path, change: Degradation) -> Path:
    """Copy the source's pictures to a new folder, made grey and then changed."""
    target.mkdir()
    for path in [*source.glob("*.png"), *source.glob("*.jpg")]:
        Image.fromarray(change(_grey(path))).save(target / f"{path.stem}.png", compress_level=1)
    return target


def _run(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "wavedenoise", *map(str, arguments), "-q"], check=True)
    return time.perf_counter() - start


def _mean_psnr(clean: Path, folder: Path) -> float:
    pairs = ((_grey(path), _grey(folder / path.name)) for path in clean.glob("*.png"))
    return float(np.mean([psnr(*pair) for pair in pairs]))


def main() -> None:
    data = data_folder()
    print("| Degradation | PSNR before | After | Gain | Seconds to fit |\n|---|---|---|---|---|")
    for name, degrade in DEGRADATIONS.items():
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder)
            clean = copied(data / "train", scratch / "clean", np.asarray)
            pairs, tests = (copied(data / part, scratch / part, degrade) for part in ("train", "set12"))
            model, restored = scratch / "model.npz", scratch / "restored"
            seconds = _run("train", clean, "-o", model, "--rule", "table", "--degraded", pairs)
            _run("denoise", tests, "-o", restored, "-c", "slt", "--set", f"shrinkage.model={model}")
            before, after = (_mean_psnr(data / "set12", images) for images in (tests, restored))
        print(f"| {name} | {before:.2f} | {after:.2f} | {after - before:+.2f} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
