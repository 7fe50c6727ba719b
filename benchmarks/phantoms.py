"""Clean stacks in 8-bit grey levels, for the benchmarks and the tests."""

import numpy as np
from scipy import ndimage


def stretched(values):
    return ((values - values.min()) * (255 / np.ptp(values))).astype(np.float32)


def ellipsoids(side=64, seed=1):
    """Draw random ellipsoids with hard edges: each voxel is wholly inside one or outside all."""
    rng, places = np.random.default_rng(seed), np.stack(np.indices((side,) * 3), -1)
    volume = np.full((side,) * 3, 30, np.float32)
    for _ in range(25):
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        offsets = (places - rng.uniform(0, side, 3)) @ turn / rng.uniform(3, 18, 3)
        volume[np.square(offsets).sum(-1) < 1] = rng.uniform(50, 230)
    return volume


def beads(side=64, seed=0):
    """Draw points as a microscope shows them, blurred most in depth."""
    volume = np.zeros((side,) * 3)
    volume[tuple(np.random.default_rng(seed).integers(side, size=(3, side**3 // 1600)))] = 1
    return stretched(ndimage.gaussian_filter(volume, (2.5, 1.3, 1.3)))


def _field(rng, shape, width):
    """Return smooth random values whose standard deviation is 1."""
    values = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return values / values.std()


def head(side=64, seed=0, thickness=1):
    """Return a head as a T1-weighted MRI shows it, in slices that are `thickness` pixels thick."""
    rng, shape = np.random.default_rng(seed), (2 * side,) * 3
    places = (np.stack(np.indices(shape), -1) + 0.5) / side - 1
    radius = np.linalg.norm(places / (1.1, 0.95, 0.8), axis=-1) + 0.01 * _field(rng, shape, side / 5)
    # Sulci are the zeros of a field of one wavelength, and close with depth.
    waves = ndimage.gaussian_laplace(rng.standard_normal(shape), 5)
    folds = np.abs(waves / waves.std()) + 4 * np.maximum(0.62 - radius, 0)
    ventricles = np.linalg.norm((np.abs(places) - (0, 0, 0.1)) / (0.3, 0.3, 0.07), axis=-1) < 1
    brain = np.select([ventricles | (folds < 0.15), folds < 0.8], [35, 120], 185)
    scalp = 190 + 30 * _field(rng, shape, 2)
    tissue = np.select([radius < limit for limit in (0.8, 0.84, 0.91, 1)], [brain, 35, 15, scalp], 0)
    tissue *= 1 + 0.06 * _field(rng, shape, 1) + 0.03 * _field(rng, shape, 3)
    tissue *= 1 + 0.1 * _field(rng, shape, side / 2)
    # A voxel is the mean of several, so those on a border hold two tissues.
    return stretched(tissue.reshape(-1, 2 * thickness, side, 2, side, 2).mean(axis=(1, 3, 5)))


def star_cluster(side=192, frames=5, drift=(0, 0), brightest=3, seed=0):
    """Return frames of stars on a sky of zero, which move by `drift` pixels from each to the next."""
    rng = np.random.default_rng(seed)
    centres = np.vstack([rng.uniform(0, side, (side // 8, 2)), rng.normal(side / 3, side / 12, (side, 2))])
    heights = brightest * rng.uniform(0.2, 1, len(centres)) ** 4
    places = centres + np.arange(frames)[:, None, None] * np.array(drift)
    profiles = np.exp(-np.square((places[..., None] - np.arange(side)) / 2) / 2)
    return np.einsum("s,fsy,fsx->fyx", heights, profiles[:, :, 0], profiles[:, :, 1]).astype(np.float32)


def on_one_sensor(clean, share, seed=0):
    """Add noise of σ 1, of whose variance `share` is a pattern that is the same in every plane."""
    pattern, *own = np.random.default_rng(seed).standard_normal((len(clean) + 1, *clean.shape[1:]))
    return (clean + share**0.5 * pattern + (1 - share) ** 0.5 * np.array(own)).astype(np.float32)


def pan(picture, side, frames=16, speed=3):
    return np.stack([picture[:side, speed * frame :][:, :side] for frame in range(frames)]).astype(np.float32)


def mixed_bands(sources, count=12, seed=0):
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(sources)), count)
    return np.tensordot(weights, sources, 1).astype(np.float32)


def spots(shape, centres, *, is_round, width=5):
    """Draw discs or Gaussians of height 1, which are `width` pixels wide at half their height."""
    rows, columns = np.indices(shape)
    distance = np.min([np.hypot(rows - row, columns - column) for row, column in centres], axis=0)
    return (distance <= width / 2 if is_round else 0.5 ** (2 * distance / width) ** 2).astype(np.float32)
