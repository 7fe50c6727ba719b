"""Planes filtered together, beside BM4D and a 3-D Gaussian: python -m benchmarks.stacks [PART...]"""

import sys
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import mrcfile
import numpy as np
import tifffile
from scipy import ndimage
from threadpoolctl import threadpool_limits

import wavedenoise
from benchmarks import phantoms
from benchmarks.datasets import data_folder, pictures
from benchmarks.processes import WAVEDENOISE, measure
from benchmarks.simulation import with_white_noise

SIDE, SIGMA = 192, 25
REAL = {
    "sima_example.tif": "temporal",
    "membrane_2d_timelapse.tif": "temporal",
    "stardist_img3d.tif": "volume",
    "Bead_Image1_crop.tif": "volume",
}
DRIFTS = {"Still": (0, 0), "1.4 pixels a frame": (0.6, 1.3), "5 pixels a frame": (2, -4.5)}


def psnr(clean, result, peak=255):
    return float(10 * np.log10(peak**2 / np.mean(np.square(result - clean, dtype=float))))


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def noisy_volumes():
    """Return the clean volume, the noisy one and σ, by the name of their row."""
    ribosome = phantoms.stretched(mrcfile.read(data_folder() / "stacks/aspire_clean70SRibosome_vol_65p.mrc"))
    head = phantoms.head()[16:48]
    cases = [
        ("Ribosome", ribosome, 10),
        ("Ribosome", ribosome, 25),
        ("Ellipsoids", phantoms.ellipsoids(), 25),
        ("Blurred ellipsoids", ndimage.gaussian_filter(phantoms.ellipsoids(seed=2), 1), 25),
        ("Beads", phantoms.beads(), 20),
        *(("Head", head, sigma) for sigma in (4, 10, 25)),
        ("Head, Rician noise", head, 10),
        ("Head, thick slices", phantoms.head(seed=1, thickness=2), 10),
    ]
    found = {}
    for name, clean, sigma in cases:
        noisy = with_white_noise(clean, sigma)
        if "Rician" in name:
            noisy = np.hypot(noisy, with_white_noise(0 * clean, sigma, 1))
        found[f"{name}, σ {sigma}"] = clean, noisy, sigma
    return found


def volumes():
    import bm4d

    profile = bm4d.BM4DProfile()
    profile.num_threads = 1
    cases = noisy_volumes()
    # This compiles the kernels, so that no timed run does.
    wavedenoise.denoise(cases["Ribosome, σ 25"][1][:4], volume=True)
    print(
        "| Volume | Plane by plane | `--volume` | BM4D, told σ | Speed over BM4D's |\n|---|--:|--:|--:|--:|"
    )
    for name, (clean, noisy, sigma) in cases.items():
        ours, seconds = timed(wavedenoise.denoise, noisy, volume=True)
        theirs, their_seconds = timed(bm4d.bm4d, noisy, sigma, profile)
        figures = " | ".join(
            f"{psnr(clean, each):.2f}" for each in (wavedenoise.denoise(noisy), ours, theirs)
        )
        print(f"| {name} | {figures} | {their_seconds / seconds:.0f}× |")


def clean_stacks():
    """Return the scenes of each row of the table of frames and bands."""
    grey = [picture.astype(np.float32) for picture in pictures(data_folder() / "set12")]
    crops = [picture[32 : 32 + SIDE, 32 : 32 + SIDE] for picture in grey]
    colours = [
        np.moveaxis(each[150 : 150 + SIDE, 150 : 150 + SIDE], 2, 0)
        for each in pictures(data_folder() / "colour")
    ]
    rows, columns = np.indices((SIDE, SIDE))
    disc = np.stack([np.hypot(rows - 96, columns - 30 - 8 * frame) < 20 for frame in range(16)])
    still = [np.stack([crop] * 16) for crop in crops[::2]]
    return {
        "16 still frames": still,
        "The same as photons, 20 at white": still,
        "The same with a moving disc": [np.where(disc, 230, each) for each in still],
        "A pan of 3 pixels a frame": [phantoms.pan(each, SIDE) for each in grey[::2]],
        "A turn of 2° a frame": [
            np.stack([ndimage.rotate(crop, 2 * frame, reshape=False, mode="mirror") for frame in range(16)])
            for crop in crops[::2]
        ],
        "A cut between two scenes": [np.stack(crops[i : i + 2]).repeat(8, 0) for i in range(0, 12, 2)],
        "12 bands, mixed from a photo's colours": [phantoms.mixed_bands(each) for each in colours],
        "12 bands, mixed from three photos": [
            phantoms.mixed_bands(crops[i : i + 3]) for i in range(0, 12, 3)
        ],
        "12 unrelated bands": [np.stack(crops)],
    }


def alone_and_together(name, clean, seed):
    """Add the noise of the named row to one of its scenes, and return the PSNR without and with the flag."""
    if "photons" in name:
        noisy = np.random.default_rng(seed).poisson(clean * (20 / 255)).astype(np.float32) * (255 / 20)
    else:
        noisy = with_white_noise(clean, SIGMA, seed)
    flag = {"joint_bands" if "bands" in name else "temporal": True}
    return [psnr(clean, wavedenoise.denoise(noisy, **each)) for each in ({}, flag)]


def frames_and_bands():
    print("| Stack | Plane by plane | Together | Least gain | In scene |\n|---|--:|--:|--:|--:|")
    for name, scenes in clean_stacks().items():
        figures = [alone_and_together(name, clean, seed) for seed, clean in enumerate(scenes)]
        (alone, together), gains = np.mean(figures, axis=0), np.diff(figures)
        print(f"| {name} | {alone:.2f} | {together:.2f} | {gains.min():+z.2f} | {gains.argmin() + 1} |")


def sensor_gains(clean, noisy):
    """Return the gain of `--temporal` over plane by plane, in dB: in the whole frame, and in its sky."""
    alone, together = (wavedenoise.denoise(noisy, temporal=flag) for flag in (False, True))
    return [psnr(clean[at], together[at]) - psnr(clean[at], alone[at]) for at in (..., clean < 0.02)]


def pattern_gains(share, drift):
    """Return the mean `sensor_gains` of three star clusters under a fixed pattern."""
    scenes = (phantoms.star_cluster(256, drift=drift, seed=seed) for seed in range(3))
    gains = [sensor_gains(x, phantoms.on_one_sensor(x, share, seed)) for seed, x in enumerate(scenes)]
    return np.mean(gains, axis=0)


def fixed_patterns():
    print("| The pattern's share | " + " | ".join(DRIFTS) + " |\n|--:|--:|--:|--:|")
    for share in (0, 0.15, 0.5, 0.8):
        gains = (pattern_gains(share, drift) for drift in DRIFTS.values())
        print(f"| {share} | " + " | ".join(f"{whole:+.1f}; {sky:+.1f}" for whole, sky in gains) + " |")


def flashes():
    centres = list(product(range(24, SIDE, 48), repeat=2))
    print(
        "| Flash | Left by plane by plane | Left by `--temporal` | On the frames beside |\n|---|--:|--:|--:|"
    )
    for name, is_round in (("A disc", True), ("A Gaussian", False)):
        spot, figures = 5 * SIGMA * phantoms.spots((SIDE, SIDE), centres, is_round=is_round), []
        for seed, picture in enumerate(pictures(data_folder() / "set12")[::2]):
            ground = np.stack([picture[32 : 32 + SIDE, 32 : 32 + SIDE]] * 16).astype(np.float32)
            noisy = with_white_noise(ground, SIGMA, seed)
            noisy[7] += spot
            alone, together = (
                ((wavedenoise.denoise(noisy, temporal=flag) - ground) * spot).sum((1, 2))
                / np.square(spot).sum()
                for flag in (False, True)
            )
            figures.append([alone[7], together[7], np.abs(together[[6, 8]]).max()])
        print(f"| {name} | " + " | ".join(f"{100 * each:.0f} %" for each in np.mean(figures, axis=0)) + " |")


def even_against_odd(name, flag):
    """Return each plane's squared error: denoised alone, by the best 3-D Gaussian, and with the flag."""
    stack = tifffile.imread(data_folder() / "stacks" / name).astype(np.float32)
    even, odd = stack[:-1:2], stack[1::2]

    def errors(result):
        return np.square((result - odd) / np.ptp(stack), dtype=float).mean(axis=(1, 2))

    widths = product((0, 0.4, 0.5, 0.7, 1, 1.5, 2, 3, 5, 8), (0, 0.4, 0.5, 0.7, 1, 1.4, 2, 3))
    blurred = (errors(ndimage.gaussian_filter(even, (along, across, across))) for along, across in widths)
    alone, together = (errors(wavedenoise.denoise(even, **{flag: each})) for each in (False, True))
    return alone, min(blurred, key=np.mean), together


def real_scores(name, flag):
    """Return the PSNRs of `even_against_odd`, and each plane's gain over the first and second of them."""
    alone, blurred, together = errors = even_against_odd(name, flag)
    scores = [-10 * np.log10(each.mean()) for each in errors]
    return scores, 10 * np.log10(alone / together), 10 * np.log10(blurred / together)


def real_stacks():
    print(
        "| Real stack | Plane by plane | Best 3-D Gaussian | With the flag | Least gain of a plane "
        "| The same over the Gaussian | Planes won from the Gaussian |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for name, flag in REAL.items():
        scores, over_alone, over_blur = real_scores(name, flag)
        cells = [f"{score:.2f}" for score in scores] + [
            f"{over_alone.min():+z.2f}",
            f"{over_blur.min():+z.2f}",
        ]
        print(f"| `{name}`, `--{flag}` | {' | '.join(cells)} | {(over_blur > 0).sum()} of {len(over_blur)} |")


def length():
    print("| Slices of 256 × 256 | Seconds | Peak MB |\n|--:|--:|--:|")
    planes = np.tile(phantoms.beads(), (1, 4, 4))[:60]
    with tempfile.TemporaryDirectory() as folder:
        for run, count in enumerate((1, 1, 10)):
            path = Path(folder, f"{run}.tif")
            tifffile.imwrite(
                path, with_white_noise(np.tile(planes, (count, 1, 1)) + 200, SIGMA).astype(np.uint16)
            )
            usage = measure([WAVEDENOISE, "denoise", path, "-o", Path(folder, "out"), "--volume", "-j", "1"])
            if run:  # The first may compile.
                print(f"| {count * len(planes)} | {usage.seconds:.1f} | {usage.peak_megabytes:.0f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", wavedenoise.WavedenoiseWarning)
    with threadpool_limits(1):
        for part in (volumes, frames_and_bands, fixed_patterns, flashes, real_stacks, length):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
                print(flush=True)
