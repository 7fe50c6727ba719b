"""Simulated matrices, beside the boxcar and the refined Lee filter: python -m benchmarks.polarimetry"""

import numpy as np
from scipy import ndimage

import wavedenoise
from benchmarks.radar import covariance_scene, wishart
from wavedenoise.sar.polarimetry import span, to_bands, to_matrices

SEEDS = range(4)
_PAULI = np.array([[1, 0, 1], [1, 0, -1], [0, 2**0.5, 0]]) / 2**0.5
_FLAT = 17
"""The side of a square that lies in one parcel."""


def relative_error(matrices, truth):
    return float(np.mean(np.linalg.norm(matrices - truth, axis=(2, 3)) / np.linalg.norm(truth, axis=(2, 3))))


def boxcar(bands, side):
    return ndimage.uniform_filter(bands, (1, side, side))


def refined_lee(bands, looks, side=7):
    """Apply the filter of Lee, Grunes and de Grandi (1999), in the half window that the span chooses."""
    power, step = span(bands)[0], (side + 1) // 4
    means = np.pad(ndimage.uniform_filter(power, side - 2 * step), step, "symmetric")
    rows, columns = power.shape

    def mean_at(down, across):
        return means[step * (1 + down) :, step * (1 + across) :][:rows, :columns]

    normals = (0, 1), (1, 0), (1, 1), (1, -1)
    ring = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)]
    edges = [abs(sum(np.sign(y * a + x * b) * mean_at(y, x) for y, x in ring)) for a, b in normals]
    y, x = np.indices((side, side)) - side // 2
    result = np.empty_like(bands)
    for number, (a, b) in enumerate(normals):
        is_nearer = abs(mean_at(a, b) - mean_at(0, 0)) < abs(mean_at(-a, -b) - mean_at(0, 0))
        for sign in (1, -1):
            half = sign * (y * a + x * b) >= 0
            local = ndimage.correlate(bands, half[None] / half.sum())
            mean = span(local)[0]
            variance = ndimage.correlate(power**2, half / half.sum()) - mean**2
            weight = np.clip((variance - mean**2 / looks) / (1 + 1 / looks) / variance, 0, 1)
            chosen = (np.argmax(edges, axis=0) == number) & (is_nearer == (sign > 0))
            result[:, chosen] = (local + weight * (bands - local))[:, chosen]
    return result


def entropy_and_alpha(covariances):
    """Compute the entropy and the alpha angle, in degrees, of Cloude and Pottier (1997)."""
    powers, vectors = np.linalg.eigh(_PAULI @ covariances @ _PAULI.T)
    shares = powers.clip(1e-30) / powers.sum(axis=-1, keepdims=True)
    angles = np.degrees(np.arccos(abs(vectors[..., 0, :]).clip(max=1)))
    return np.stack([-(shares * np.log(shares)).sum(axis=-1) / np.log(3), (shares * angles).sum(axis=-1)])


def compared(looks, seed=0, side=256):
    """Return each filter's relative error, and its bias of entropy and of alpha on flat ground."""
    truth, kinds = covariance_scene(side, seed=seed)
    bands = to_bands(wishart(truth, looks, np.random.default_rng(seed + 100)))
    flat = ndimage.minimum_filter(kinds, _FLAT) == ndimage.maximum_filter(kinds, _FLAT)

    def figures(filtered):
        matrices = to_matrices(filtered)
        biases = entropy_and_alpha(matrices[flat]) - entropy_and_alpha(truth[flat])
        return relative_error(matrices, truth), *biases.mean(axis=1)

    return {
        "The best boxcar, 3 to 15 pixels": min(figures(boxcar(bands, each)) for each in range(3, 16, 2)),
        "The best refined Lee, 7 or 11 pixels": min(
            figures(refined_lee(bands, looks, each)) for each in (7, 11)
        ),
        "`auto`": figures(wavedenoise.denoise(bands.astype(np.float32), sar="covariance", channel_axis=0)),
    }


def mean_figures(looks):
    runs = [compared(looks, seed) for seed in SEEDS]
    return {name: np.mean([run[name] for run in runs], axis=0) for name in runs[0]}


def main():
    print(
        "| Filter | Looks | Relative error | Over the boxcar's | Bias of entropy | Bias of alpha, degrees |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for looks in (1, 4):
        means = mean_figures(looks)
        boxcars = next(iter(means.values()))[0]
        for name, (error, entropy, alpha) in means.items():
            print(
                f"| {name} | {looks} | {error:.3f} | {error / boxcars:.2f} | {entropy:+.3f} | {alpha:+z.2f} |"
            )


if __name__ == "__main__":
    main()
