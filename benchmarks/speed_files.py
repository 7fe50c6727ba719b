"""Speed and memory from file to file, start-up included: python -m benchmarks.speed_files [SCALE [CASE...]]

SCALE, 1 by default, multiplies the numbers of files and the large picture's area. The cases are start-up,
photos, large and small; all by default. The outputs go to a temporary folder, so TMPDIR chooses the disk.
Run it on an idle machine with two cores or more.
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
_ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_DISTINCT_FILES = 8


@dataclass(frozen=True, slots=True)
class Row:
    case: str
    ours: Usage
    against: str
    other: Usage
    result: str

    def __str__(self) -> str:
        ours, other = (f"{use.seconds:.2f} s, {use.peak_megabytes:.0f} MB" for use in (self.ours, self.other))
        return f"| {self.case} | {ours} | {self.against} | {other} | {self.result} |"


def faster(case: str, ours: Usage, against: str, other: Usage) -> Row:
    return Row(case, ours, against, other, f"{other.seconds / ours.seconds:.2f}× as fast")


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
    ours = best(lambda: measure([WAVEDENOISE, "--help"]), 7)
    numpy = best(lambda: measure([sys.executable, "-c", "import numpy"]), 7)
    yield Row("`--help`", ours, "`import numpy`", numpy, f"{ours.seconds / numpy.seconds:.2f}× the time")
    photo = make_folder(scratch / "one", 1, 512)
    for preset in ("auto", "fast"):
        first, later = (denoise(photo, "-c", preset, cache=scratch / f"cache-{preset}") for _ in range(2))
        extra = f"{first.seconds - later.seconds:.1f} s to compile"
        yield Row(f"First run of `{preset}`, 512×512", first, "The second run", later, extra)


def many_photos(scratch: Path, scale: float) -> Iterator[Row]:
    count = max(2, round(200 * scale))
    photos = make_folder(scratch / "photos", count, 1024)
    case = f"`fast -j 2`, {count} PNGs of 1 Mpixel"
    denoise(make_folder(scratch / "warm-up", 1, 512), "-c", "fast")
    two = denoise(photos, "-c", "fast", "-j", "2")
    peer = measure([sys.executable, _PEER, photos, scratch / "peer"], _ONE_THREAD)
    yield faster(case, two, "scikit-image's `denoise_wavelet`, pool of two", peer)
    yield faster(case, two, "`-j 1`", denoise(photos, "-c", "fast", "-j", "1"))


def one_large_picture(scratch: Path, scale: float) -> Iterator[Row]:
    side = round(17_000 * scale**0.5)
    path = scratch / "large.tif"
    tifffile.imwrite(path, noisy_photo(side, 0), rowsperstrip=16)
    photo = make_folder(scratch / "warm-up", 1, 512)
    for preset, times in (("auto", 1), ("fast", 3)):
        denoise(photo, "-c", preset)
        two, one = (best(partial(denoise, path, "-c", preset, "-j", jobs), times) for jobs in "21")
        yield faster(f"`{preset} -j 2`, one TIFF of {side * side / 1e6:.0f} Mpixel", two, "`-j 1`", one)


def small_files(scratch: Path, scale: float) -> Iterator[Row]:
    few = max(1, round(2000 * scale))
    options = "-c", "fast", "-j", "2"
    tenth = denoise(make_folder(scratch / "few", few, 64), *options)
    folder = make_folder(scratch / "many", 10 * few, 64)
    whole = denoise(folder, *options)
    case = f"`fast -j 2`, {10 * few:,} PNGs of 64×64"
    yield Row(case, whole, f"{few:,} of them", tenth, f"{whole.seconds / tenth.seconds:.1f}× the time")
    yield faster(f"{case}, all up to date", denoise(folder, *options, fresh=False), "The first run", whole)


CASES = {"start-up": start_up, "photos": many_photos, "large": one_large_picture, "small": small_files}


def main(scale: str = "1", *cases: str) -> None:
    print("| Case | Time, peak memory | Against | Time, peak memory | Result |\n|---|---|---|---|---|")
    for case in cases or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            for row in CASES[case](Path(scratch), float(scale)):
                print(row, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
