"""Clean stacks in 8-bit grey levels, for the benchmarks and the tests."""

import numpy as np
from scipy import ndimage


def stretched(values):
    return ((values - values.min()) * (255 / np.ptp(values))).astype(np.float32)


def ellipsoids(side=64, seed=1):
    """Every voxel is wholly inside one or outside all."""
    rng, places = np.random.default_rng(seed), np.stack(np.indices((side,) * 3), -1)
    volume = np.full((side,) * 3, 30, np.float32)
    for _ in range(25):
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        offsets = (places - rng.uniform(0, side, 3)) @ turn / rng.uniform(3, 18, 3)
        volume[np.square(offsets).sum(-1) < 1] = rng.uniform(50, 230)
    return volume


def beads(side=64, seed=0):
    """Through a microscope, whose blur is longest in depth."""
    volume = np.zeros((side,) * 3)
    volume[tuple(np.random.default_rng(seed).integers(side, size=(3, side**3 // 1600)))] = 1
    return stretched(ndimage.gaussian_filter(volume, (2.5, 1.3, 1.3)))


def pan(picture, side, frames=16, speed=3):
    return np.stack([picture[:side, speed * frame :][:, :side] for frame in range(frames)]).astype(np.float32)


def mixed_bands(sources, count=12, seed=0):
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(sources)), count)
    return np.tensordot(weights, sources, 1).astype(np.float32)


def spots(shape, centres, *, is_round, width=5):
    """Of height 1: discs, or Gaussians that are so wide at half their height."""
    rows, columns = np.indices(shape)
    distance = np.min([np.hypot(rows - row, columns - column) for row, column in centres], axis=0)
    return (distance <= width / 2 if is_round else 0.5 ** (2 * distance / width) ** 2).astype(np.float32)
