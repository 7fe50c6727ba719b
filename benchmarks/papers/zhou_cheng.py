"""Zhou and Cheng 2008, "Image denoising with an optimal threshold and neighbouring window"."""

from benchmarks.papers.frame import Cell, Table, grid

IMAGES = ("lena", "barbara", "mandrill")
SIGMAS = (10, 20, 30, 50, 75, 100)
PUBLISHED = {
    "neighshrink": grid("""
        34.51 31.05 28.90 26.05 23.67 21.87
        32.83 28.75 26.48 23.76 21.76 20.34
        29.96 25.80 23.70 21.44 19.92 18.87
    """),
    "neighsure": grid("""
        34.72 31.53 29.70 27.43 25.62 24.43
        33.02 29.09 27.01 24.63 22.99 21.94
        30.30 26.20 24.16 22.03 20.69 19.95
    """),
    "neighsure-dtcwt": grid("""
        35.42 32.39 30.59 28.32 26.59 25.39
        33.82 30.12 28.01 25.54 23.81 22.67
        30.55 26.60 24.63 22.52 21.16 20.38
    """),
}


def _table(title: str, *presets: str) -> Table:
    cells = [
        Cell(f"{image.title()}, `{preset}`", f"σ {sigma}", published, image, sigma, preset)
        for preset in presets
        for image, figures in zip(IMAGES, PUBLISHED[preset], strict=True)
        for sigma, published in zip(SIGMAS, figures, strict=True)
    ]
    return Table(title, cells, tolerance=0.2)


def tables() -> list[Table]:
    return [
        _table("Zhou and Cheng, Table 1: sym8 DWT", "neighshrink", "neighsure"),
        _table("Zhou and Cheng, Table 2: DT-CWT", "neighsure-dtcwt"),
    ]
