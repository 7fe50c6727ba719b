"""How often each hint is right, on real and on simulated files: python -m benchmarks.hints [-v]

`-v` also names every file whose hint is wrong or missing.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import wavedenoise
from benchmarks.datasets import data_folder, pictures
from benchmarks.simulation import speckle, star_field, with_white_noise
from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.reading import open_image
from wavedenoise.source import with_gaps
from wavedenoise.window import Window

HINTS = {
    "Looks speckled": "looks speckled",
    "Hot pixels": "--fix hot-pixels",
    "Stripes along rows": "--fix rows",
    "Stripes along columns": "--fix columns",
    "Planes are alike": "are alike",
    "Bands look like I and Q": "I and Q",
}
SPECKLED, HOT, ROWS, COLUMNS, ALIKE, COMPLEX = HINTS
_FOLDERS = "realnoise", "stacks", "sar", "hard", "clean", "formats", "other_formats"
_REAL_DEFECTS = {"colorchart.dng": {HOT, ROWS, COLUMNS}}
"""These are model-labelled, from enlarged views and from the means of the lines."""
_LEAST_GAIN = 0.98
"""Mixing planes gains if it leaves at most this share of the squared error."""


@dataclass(frozen=True)
class Case:
    name: str
    path: Path
    true: frozenset[str] = frozenset()
    """The hints that would be right."""


def written(folder: Path, name: str, values: Array, *true: str, axes: str | None = None) -> Case:
    path = folder / f"{len(list(folder.iterdir()))}.tif"
    values = values.astype(np.float32) if values.dtype == float else values
    tifffile.imwrite(
        path,
        values,
        photometric="minisblack",
        planarconfig="separate" if axes == "SYX" else None,
        metadata={"axes": axes} if axes else {},
    )
    return Case(name, path, frozenset(true))


def gains_by_mixing(path: Path) -> bool:
    """Add noise to the middle planes of a file, and tell whether mixing them removes more of it.

    It is strong, so that the file's own noise, which is in the reference too, counts for little.
    """
    try:
        with open_image(path) as image:
            layers = [layer for layer in image.layers if layer.shape == image.layers[0].shape]
            layers = layers[max(len(layers) // 2 - 3, 0) :][:6]
            window = Window.whole(layers[0].shape).middle(192)
            planes = np.nan_to_num([with_gaps(layer.read(window))[0] for layer in layers])
    except (InputError, PassedOverError):
        return False
    if len(planes) < 2 or not (sigma := 2 * float(planes.std())):
        return False
    noisy = with_white_noise(planes, sigma)
    alone, mixed = (
        np.square(wavedenoise.denoise(noisy, sigma=sigma, volume=mix) - planes).mean()
        for mix in (False, True)
    )
    return bool(mixed < _LEAST_GAIN * alone)


def real_cases(data: Path, folder: Path) -> Iterator[Case]:
    """Yield every file, the raw frame of the DNG, and up to eight planes of each real stack on their own."""
    for path in sorted(path for name in _FOLDERS for path in (data / name).rglob("*")):
        name, true = str(path.relative_to(data)), set(_REAL_DEFECTS.get(path.name, ()))
        if path.suffix == ".dng":
            yield written(folder, name, tifffile.imread(path), *true)
        elif path.is_file() and path.suffix != ".tsv" and ".zarr" not in name:
            # Complex samples are known to be speckled, and need no hint.
            true |= {SPECKLED} if name.startswith("sar") and "slc" not in name else set()
            true |= {ALIKE} if gains_by_mixing(path) else set()
            yield Case(name, path, frozenset(true))
        if name.startswith("stacks") and path.suffix == ".tif":
            planes = tifffile.imread(path)
            for index in range(0, len(planes), -(-len(planes) // 8)):
                yield written(folder, f"{name}, plane {index}", planes[index])


def simulated_cases(data: Path, folder: Path) -> Iterator[Case]:
    random = np.random.default_rng(0)
    scenes = [picture[:256, :256].astype(float) for picture in pictures(data / "set12")]
    for index, scene in enumerate(scenes):
        for kind in (_micrographs, _radar, _sensors, _skies):
            for name, values, *true in kind(scene, random):
                yield written(folder, f"{name}, scene {index}", values, *true)
        others = [scenes[(index + step) % len(scenes)] for step in (0, 1, 5)]
        for name, planes, *true in (("still frames", [scene] * 3, ALIKE), ("unrelated pages", others)):
            yield written(folder, f"{name}, scene {index}", random.normal(planes, 15), *true, axes="TYX")
        parts = random.normal(0, scene + 20, (2, *scene.shape))
        yield written(folder, f"I and Q, scene {index}", parts, COMPLEX, axes="SYX")


Simulated = Iterator[tuple[str, Array] | tuple[str, Array, str]]


def _micrographs(scene: Array, random: np.random.Generator) -> Simulated:
    for _ in range(6):
        photons, contrast = np.exp(random.uniform(0, 4)), random.choice([0.2, 0.5, 1, 2, 4])
        light = ndimage.gaussian_filter(scene + 5, 1.5) ** contrast
        counts = random.poisson(photons * light / light.mean()).astype(float)
        # A photomultiplier gives each photon its own gain.
        if is_multiplied := random.random() < 0.6:
            counts = random.gamma(2 * counts + 1e-9, 0.5)
        offset = random.choice([0, 0.2, 0.5, 1, 3]) * photons
        values = 40 * (counts + offset) + random.normal(0, random.choice([0, 4, 12]), scene.shape)
        name = f"{photons:.1f} photons{' multiplied' * is_multiplied} over {offset:.1f}, contrast {contrast}"
        yield name, np.rint(values).clip(0).astype(np.uint16)
    yield "less its background", random.normal(scene / 20 - random.uniform(15, 40), random.uniform(1, 6))


def _radar(scene: Array, random: np.random.Generator) -> Simulated:
    for scale in ("intensity", "amplitude", "db"):
        looks, seed = int(random.choice([1, 2, 4, 8])), int(random.integers(1000))
        power = ((scene + 20) / 500) ** 2 * speckle((256, 256), looks, random.choice([0, 0.4]), seed)
        values = {"intensity": power, "amplitude": np.sqrt(power), "db": 10 * np.log10(power)}[scale]
        yield f"{scale} of {looks} looks", values, SPECKLED


def _sensors(scene: Array, random: np.random.Generator) -> Simulated:
    sigma = random.uniform(4, 20)
    noisy = random.normal(scene, sigma)
    yield f"σ {sigma:.0f}", noisy
    hot = random.random(scene.shape) < random.choice([0.0005, 0.002, 0.01])
    yield f"σ {sigma:.0f} and hot pixels", noisy + hot * random.uniform(50, 400, scene.shape), HOT
    for hint, shape in ((ROWS, (256, 1)), (COLUMNS, (1, 256))):
        for share in (0.2, 0.5):
            yield (
                f"σ {sigma:.0f} and stripes of {share}",
                noisy + random.normal(0, share * sigma, shape),
                hint,
            )


def _skies(scene: Array, random: np.random.Generator) -> Simulated:
    for width in (1.0, 1.5, 3.0):
        peaks = 20 * (3 + 5 * random.pareto(1, random.choice([30, 300])).clip(0, 300))
        counts = random.poisson(400 + star_field(256, random.uniform(0, 256, (len(peaks), 2)), peaks, width))
        yield f"{len(peaks)} stars {width} wide", counts.astype(np.uint16)


def hints_given(cases: list[Case]) -> Iterator[tuple[Case, set[str]]]:
    """Yield what `wavedenoise inspect` says of each file that would be denoised."""
    by_path = {str(case.path): case for case in cases}
    command = [sys.executable, "-m", "wavedenoise", "inspect", "--json", *by_path]
    for found in json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout)["files"]:
        if found["action"] == "denoise":
            said = " ".join(found["warnings"])
            yield by_path[found["input"]], {hint for hint, words in HINTS.items() if words in said}


def main(is_verbose: bool) -> None:
    data, tallies, files = data_folder(), Counter[tuple[str, str, str]](), Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for kind, cases in (("real", real_cases), ("simulated", simulated_cases)):
            for case, given in hints_given(list(cases(data, Path(folder)))):
                files[kind] += 1
                for hint in given | case.true:
                    verdict = "missed" if hint not in given else "right" if hint in case.true else "wrong"
                    tallies[hint, kind, verdict] += 1
                    if is_verbose and verdict != "right":
                        print(f"{hint}: {verdict}: {case.name}", file=sys.stderr)
    print("| Hint |", *(f"{count} {kind}: right | Wrong | Missed |" for kind, count in files.items()))
    print("|---|--:|--:|--:|--:|--:|--:|")
    for hint in HINTS:
        cells = (tallies[hint, kind, verdict] for kind in files for verdict in ("right", "wrong", "missed"))
        print(f"| {hint} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main("-v" in sys.argv[1:])
