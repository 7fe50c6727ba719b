"""Speed and memory from file to file, start-up included: python -m benchmarks.speed_files [SCALE [CASE...]]

SCALE, 1 by default, multiplies the numbers of files and the large picture's area. The cases are start-up,
photos, jpeg, large and small; all by default. The outputs go to a temporary folder, so TMPDIR chooses the
disk. Run it on an idle machine with two cores or more.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image
from skimage import data

from benchmarks.processes import WAVEDENOISE, Usage, measure

_PEER = Path(__file__).with_name("scikit_image_batch.py")
_PHOTO_PEER = Path(__file__).with_name("opencv_photo.py")
_ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_DISTINCT_FILES = 8


@dataclass(frozen=True, slots=True)
class Row:
    input: str
    run: str
    usage: Usage

    def __str__(self) -> str:
        return f"| {self.input} | {self.run} | {self.usage.seconds:.2f} | {self.usage.peak_megabytes:.0f} |"


def noisy_photo(side: int, seed: int) -> NDArray[np.uint8]:
    clean = np.tile(data.camera(), (side // 512 + 1,) * 2)[:side, :side]
    noise = 20 * np.random.default_rng(seed).standard_normal(clean.shape, np.float32)
    return np.asarray(np.rint(clean + noise).clip(0, 255), np.uint8)


def make_folder(folder: Path, count: int, side: int) -> Path:
    folder.mkdir()
    for index in range(count):
        path = folder / f"{index:05}.png"
        if index < _DISTINCT_FILES:
            Image.fromarray(noisy_photo(side, index)).save(path)
        else:
            shutil.copyfile(folder / f"{index % _DISTINCT_FILES:05}.png", path)
    return folder


def denoise(source: Path, *options: str, fresh: bool = True, cache: Path | None = None) -> Usage:
    output = source.with_name("out")
    if fresh:
        shutil.rmtree(output, ignore_errors=True)
    env = None if cache is None else os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return measure([WAVEDENOISE, "denoise", source, "-o", output, "-q", *options], env)


def best(run: Callable[[], Usage], times: int) -> Usage:
    return min((run() for _ in range(times)), key=lambda usage: usage.seconds)


def start_up(scratch: Path, _: float) -> Iterator[Row]:
    yield Row("None", "`wavedenoise --help`", best(lambda: measure([WAVEDENOISE, "--help"]), 7))
    yield Row("None", "`import numpy`", best(lambda: measure([sys.executable, "-c", "import numpy"]), 7))
    photo = make_folder(scratch / "one", 1, 512)
    for preset in ("auto", "fast"):
        for run in ("first run, which compiles", "second run"):
            usage = denoise(photo, "-c", preset, cache=scratch / f"cache-{preset}")
            yield Row("One PNG of 512 × 512", f"`{preset}`, {run}", usage)


def many_photos(scratch: Path, scale: float) -> Iterator[Row]:
    count = max(2, round(200 * scale))
    photos = make_folder(scratch / "photos", count, 1024)
    name = f"{count} PNGs of 1 megapixel"
    denoise(make_folder(scratch / "warm-up", 1, 512), "-c", "fast")
    for jobs in "12":
        yield Row(name, f"`fast -j {jobs}`", denoise(photos, "-c", "fast", "-j", jobs))
    peer = measure([sys.executable, _PEER, photos, scratch / "peer"], _ONE_THREAD)
    yield Row(name, "scikit-image's `denoise_wavelet`, two processes", peer)


def make_jpeg(path: Path, rows: int, columns: int) -> Path:
    clean = np.tile(data.astronaut(), (rows // 512 + 1, columns // 512 + 1, 1))[:rows, :columns]
    noise = 12 * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    Image.fromarray(np.rint(clean + noise).clip(0, 255).astype(np.uint8)).save(path, quality=95)
    return path


def one_jpeg(scratch: Path, scale: float) -> Iterator[Row]:
    rows, columns = (round(side * scale**0.5) for side in (4000, 6000))
    path = make_jpeg(scratch / "photo.jpg", rows, columns)
    name = f"One colour JPEG of {rows * columns / 1e6:.0f} megapixels"
    for preset, times in (("auto", 3), ("best", 1)):
        denoise(make_jpeg(scratch / "warm-up.jpg", 512, 512), "-c", preset)
        yield Row(name, f"`{preset} -j 2`", best(partial(denoise, path, "-c", preset, "-j", "2"), times))
    peer = measure([sys.executable, _PHOTO_PEER, path, scratch / "peer.jpg"])
    yield Row(name, "OpenCV's `fastNlMeansDenoisingColored`, two threads", peer)


def one_large_picture(scratch: Path, scale: float) -> Iterator[Row]:
    side = round(17_000 * scale**0.5)
    path = scratch / "large.tif"
    tifffile.imwrite(path, noisy_photo(side, 0), rowsperstrip=16)
    photo = make_folder(scratch / "warm-up", 1, 512)
    for preset, times in (("auto", 1), ("fast", 3)):
        denoise(photo, "-c", preset)
        for jobs in "12":
            usage = best(partial(denoise, path, "-c", preset, "-j", jobs), times)
            yield Row(f"One TIFF of {side * side / 1e6:.0f} megapixels", f"`{preset} -j {jobs}`", usage)


def small_files(scratch: Path, scale: float) -> Iterator[Row]:
    few = max(1, round(2000 * scale))
    options = "-c", "fast", "-j", "2"
    for count in (few, 10 * few):
        name, folder = f"{count:,} PNGs of 64 × 64", make_folder(scratch / str(count), count, 64)
        yield Row(name, "`fast -j 2`", denoise(folder, *options))
    yield Row(name, "`fast -j 2` again, with every output up to date", denoise(folder, *options, fresh=False))


CASES = {
    "start-up": start_up,
    "photos": many_photos,
    "jpeg": one_jpeg,
    "large": one_large_picture,
    "small": small_files,
}


def main(scale: str = "1", *cases: str) -> None:
    print("| Input | Run | Seconds | Peak MB |\n|---|---|--:|--:|")
    for case in cases or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            for row in CASES[case](Path(scratch), float(scale)):
                print(row, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
