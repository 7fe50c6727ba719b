"""Atto, Pastor and Mercier 2011, "Wavelet shrinkage: unification of basic thresholding functions"."""

from itertools import product

from benchmarks.papers.frame import PSNR, SSIM, Cell, Table, grid

ANGLES = ("π/14", "π/12", "π/10", "π/8", "π/6")
ATTENUATIONS = (0, 0.1, 0.2)
THRESHOLDS = {"λm": "minimax", "λud": "universal-detection", "λD(j)": "level-detection"}

PUBLISHED_PSNR = {
    5: grid("""
        36.16 36.53 36.28  36.01 36.48 36.14  35.84 36.38 35.99
        36.23 36.55 36.32  36.09 36.52 36.19  35.92 36.44 36.04
        36.25 36.54 36.30  36.12 36.52 36.16  35.96 36.45 36.03
        36.18 36.48 36.20  36.05 36.47 36.06  35.92 36.40 35.93
        35.94 36.30 35.87  35.82 36.28 35.75  35.68 36.24 35.64
    """),
    10: grid("""
        32.25 32.38 32.55  32.20 32.45 32.52  32.10 32.47 32.46
        32.41 32.46 32.70  32.36 32.55 32.65  32.28 32.59 32.59
        32.58 32.55 32.84  32.51 32.65 32.78  32.42 32.69 32.70
        32.70 32.62 32.92  32.61 32.72 32.85  32.51 32.77 32.76
        32.66 32.63 32.84  32.55 32.72 32.76  32.44 32.76 32.64
    """),
    15: grid("""
        29.84 29.78 30.21  29.87 29.95 30.28  29.86 30.06 30.29
        30.08 29.94 30.43  30.09 30.11 30.49  30.08 30.24 30.48
        30.35 30.11 30.68  30.34 30.30 30.70  30.30 30.42 30.69
        30.60 30.31 30.91  30.57 30.48 30.89  30.50 30.60 30.85
        30.74 30.47 31.01  30.66 30.64 30.95  30.54 30.73 30.86
    """),
}
PUBLISHED_SSIM = {
    5: grid("""
        0.928 0.933 0.930  0.926 0.932 0.928  0.923 0.931 0.926
        0.928 0.933 0.930  0.926 0.933 0.928  0.924 0.931 0.925
        0.928 0.934 0.929  0.926 0.933 0.926  0.923 0.931 0.924
        0.926 0.933 0.926  0.924 0.932 0.923  0.921 0.931 0.921
        0.921 0.930 0.919  0.918 0.929 0.916  0.915 0.928 0.913
    """),
    10: grid("""
        0.851 0.849 0.860  0.853 0.853 0.861  0.853 0.856 0.861
        0.856 0.853 0.864  0.857 0.857 0.865  0.856 0.859 0.865
        0.861 0.857 0.869  0.861 0.861 0.869  0.860 0.863 0.868
        0.865 0.862 0.872  0.864 0.865 0.871  0.861 0.867 0.869
        0.864 0.865 0.870  0.861 0.867 0.867  0.857 0.868 0.864
    """),
    15: grid("""
        0.770 0.758 0.783  0.776 0.768 0.790  0.781 0.777 0.794
        0.781 0.766 0.794  0.786 0.776 0.800  0.790 0.785 0.803
        0.794 0.777 0.807  0.797 0.786 0.811  0.800 0.794 0.814
        0.808 0.789 0.821  0.809 0.798 0.822  0.809 0.805 0.822
        0.817 0.802 0.828  0.815 0.810 0.827  0.811 0.814 0.825
    """),
}


def _cells(sigma: int, published: list[list[float]]) -> list[Cell]:
    cells = []
    for theta, figures in zip(ANGLES, published, strict=True):
        for (t, symbol), figure in zip(product(ATTENUATIONS, THRESHOLDS), figures, strict=True):
            config = {
                "extends": "ssbs",
                "shrinkage": {"theta": theta, "t": t},
                "threshold": THRESHOLDS[symbol],
            }
            cells.append(Cell(f"t {t:g}σ, {symbol}", f"θ {theta}", figure, "boat", sigma, config))
    return cells


def tables() -> list[Table]:
    metrics = (("PSNR", PUBLISHED_PSNR, 0.15, PSNR), ("SSIM", PUBLISHED_SSIM, 0.005, SSIM))
    return [
        Table(
            f"Atto 2011, Table {number}: Boat, σ {sigma}, {name}", _cells(sigma, figures), tolerance, metric
        )
        for name, published, tolerance, metric in metrics
        for number, (sigma, figures) in enumerate(published.items(), 1)
    ]
