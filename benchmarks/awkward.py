"""`auto` on noise that is not even, white or Gaussian: python -m benchmarks.awkward"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

import wavedenoise
from benchmarks.datasets import data_folder, read
from wavedenoise.array_types import Array

_SIDE = 384
_BLURS = 0.4, 0.55, 0.7, 0.9, 1.2, 1.6, 2.2, 3, 4.5


@dataclass(frozen=True)
class Case:
    name: str
    clean: Array
    noisy: Array
    fix: tuple[str, ...] = ()

    def denoised(self) -> Array:
        method = {"extends": "auto", "fix": list(self.fix)}
        return wavedenoise.denoise(self.noisy, method, channel_axis=-1 if self.noisy.ndim == 3 else None)

    def psnr(self, picture: Array) -> float:
        """Score a picture. Unless it has 8 bits, the peak is the clean picture's range."""
        peak = 255 if self.noisy.dtype == np.uint8 else np.ptp(self.clean)
        return float(10 * np.log10(peak**2 / max(np.mean(np.square(picture - self.clean)), 1e-9)))

    def best_blur(self) -> float:
        return max(self.psnr(_blurred(self.noisy, width)) for width in _BLURS)


def cases(data: Path) -> Iterator[Case]:
    boat = _crop(data / "set12/10.png", 64)
    for kind in (_quiet, _uneven, _tinted, _enlarged, _photons, _defects):
        yield from kind(data, boat)


def _crop(path: Path, corner: int) -> Array:
    return read(path)[corner : corner + _SIDE, corner : corner + _SIDE].astype(float)


def _blurred(picture: Array, width: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(picture.astype(float), width, axes=(0, 1)))


def _white(shape: tuple[int, ...], seed: int = 0) -> Array:
    return np.random.default_rng(seed).standard_normal(shape)


def _stored(picture: Array) -> Array:
    return np.asarray(np.rint(picture).clip(0, 255), np.uint8)


def _case(name: str, clean: Array, sigma: float | Array) -> Case:
    return Case(name, clean.clip(0, 255), _stored(clean + sigma * _white(clean.shape)))


def _quiet(data: Path, boat: Array) -> Iterator[Case]:
    for kind, picture in (("grey", boat), ("colour", _crop(data / "colour/1.tif", 60))):
        clean, sigma, patch = picture.copy(), np.full(picture.shape, 15), np.s_[128:192, 128:192]
        clean[patch], sigma[patch] = _blurred(picture, 12)[patch], 0
        yield _case(f"A blurred patch in σ 15, {kind}", clean, sigma)
    clean, sigma = boat.copy(), np.full(boat.shape, 15)
    clean[-16:], sigma[-16:] = np.linspace(0, 255, _SIDE), 0
    yield _case("A calibration bar in σ 15", clean, sigma)
    yield _case("Overexposed, σ 12, grey", 2.2 * boat, 12)
    yield _case("Overexposed, σ 12, colour", 2 * _crop(data / "colour/3.tif", 60), 12)
    page = Image.new("L", (_SIDE, _SIDE), 250)
    for line in range(23):
        text = f"{line}. Pack my box with five dozen liquor jugs, and then quickly vex the bold wizard"
        ImageDraw.Draw(page).text((6, 6 + 16 * line), text, 25, font_size=13)
    yield _case("A page of text, σ 12", _blurred(np.asarray(page), 0.5), 12)
    for name in ("mandrill", "fingerprint"):
        yield _case(f"No noise, `{name}`", _crop(data / f"classic/{name}.png", 0), 0)


def _uneven(data: Path, boat: Array) -> Iterator[Case]:
    colour, ramp = _crop(data / "colour/1.tif", 60), np.linspace(5, 40, _SIDE)
    yield _case("σ from 5 to 40, grey", boat, ramp)
    yield _case("σ from 5 to 40, colour", colour, ramp[:, None])
    white = _white(colour.shape)
    blotches = _blurred(white, 4)
    blotches = 10 * (blotches - blotches.mean(axis=2, keepdims=True)) / blotches.std()
    yield Case("Colour blotches", colour, _stored(colour + blotches + 4 * white))


def _tinted(_: Path, boat: Array) -> Iterator[Case]:
    grey = _case("σ 20, grey", boat, 20)
    yield grey
    tables: dict[str, Callable[[Array], Array]] = {
        "sepia": lambda level: level[..., None] * [1, 0.85, 0.6],
        "orange": lambda level: np.dstack([level, level / 2, 4 * np.maximum(level - 200, 0)]),
    }
    for name, table in tables.items():
        yield Case(f"The same in {name}", table(boat), _stored(table(grey.noisy.astype(float))))


def _enlarged(_: Path, boat: Array) -> Iterator[Case]:
    for how, factor in (("bicubic", 2), ("lanczos", 2), ("nearest", 3)):
        small = boat[: _SIDE // factor, : _SIDE // factor]
        clean, noisy = (
            np.asarray(Image.fromarray(np.float32(part)).resize((_SIDE,) * 2, Image.Resampling[how.upper()]))
            for part in (small, small + 15 * _white(small.shape))
        )
        yield Case(f"σ 15, then enlarged {factor} times, {how}", clean, _stored(noisy))


def _photons(data: Path, _: Array) -> Iterator[Case]:
    cells = _blurred(_crop(data / "realnoise/microscopy/fmd_bpae_r_mean.png", 64)[..., 0], 1)
    cells = (cells - cells.min()) / np.ptp(cells)

    def counted(rate: Array) -> Array:
        return np.asarray(np.random.default_rng(0).poisson(rate))

    for peak in (1, 3):
        yield Case(f"Photons, peak {peak}, as float32", peak * cells, np.float32(counted(peak * cells)))
    rate = 1 + np.minimum(3 * cells, 1)
    yield Case("1 to 2 photons, gain 40", 40 * rate, _stored(40 * counted(rate)))
    yield Case("1 to 2 photons, gain 16, 16 bits", 16 * rate, np.uint16(16 * counted(rate)))
    light = 3000 * (_crop(data / "colour/5.tif", 60) / 255) ** 2.2 * [0.5, 1, 0.6]
    sites = np.tile([[0, 1], [1, 2]], (_SIDE // 2, _SIDE // 2))
    frame = np.take_along_axis(light, sites[..., None], 2)[..., 0]
    noisy = np.rint(20 * counted(frame / 20) + 256 + 15 * _white(frame.shape))
    yield Case("A Bayer mosaic", frame + 256, noisy.astype(np.uint16))


def _defects(_: Path, boat: Array) -> Iterator[Case]:
    plain, chance = _case("σ 10", boat, 10), np.random.default_rng(1).random(boat.shape)
    yield plain
    impulses = np.select([chance < 0.01, chance > 0.99], [0, 255], plain.noisy.astype(int))
    yield Case("With 2 % salt and pepper", boat, _stored(impulses))
    hot = np.where(chance < 0.002, 255, plain.noisy)
    yield Case("With hot pixels, `--fix hot-pixels`", boat, _stored(hot), ("hot-pixels",))
    rows = boat + 10 * _white(boat.shape) + 6 * _white((_SIDE, 1), seed=1)
    yield Case("With row noise of 6, `--fix rows`", boat, _stored(rows), ("rows",))


def main() -> None:
    print("| Picture | Input | Best blur | `auto` | Output's mean / input's |\n|---|--:|--:|--:|--:|")
    for case in cases(data_folder()):
        result = case.denoised()
        scores = case.psnr(case.noisy), case.best_blur(), case.psnr(result)
        cells = (f"{score:.2f}" if score < 100 else "∞" for score in scores)
        print(f"| {case.name} | {' | '.join(cells)} | {result.mean() / case.noisy.mean():.3f} |", flush=True)


if __name__ == "__main__":
    main()
