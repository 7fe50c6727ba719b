"""Hel-Or and Shaked 2006, Table 1: learned tables on the sliding 8×8 DCT."""

from benchmarks.papers.frame import Cell, Table, grid

_IMAGES = ("barbara", "boat", "fingerprint", "house", "lena", "peppers")
_TABLE_1 = """
     1  48.71 48.44 48.41 49.11 48.50 48.46
     2  43.69 43.01 42.94 44.40 43.43 43.22
     5  38.07 37.00 36.55 39.12 38.48 37.63
    10  34.19 33.49 32.27 35.53 35.37 33.84
    15  31.95 31.55 29.94 33.52 33.47 31.73
    20  30.36 30.19 28.36 32.11 32.10 30.20
    25  29.09 29.11 27.15 30.95 31.02 29.04
"""


def tables() -> list[Table]:
    cells = [
        Cell(f"σ {sigma:g}", image.title(), published, image, sigma, "slt")
        for sigma, *row in grid(_TABLE_1)
        for image, published in zip(_IMAGES, row, strict=True)
    ]
    return [Table("Hel-Or and Shaked 2006, Table 1: `slt`", cells, tolerance=0.2)]
