"""A whole Sentinel-1 band, file to file, beside Orfeo's Lee filter: python -m benchmarks.scene [SCALE]

SCALE, 1 by default, multiplies the scene's height. It needs `otbcli_Despeckle` (Debian: otb-bin and
libotb-apps) and 8 GB in the temporary folder.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from skimage import data

from benchmarks import sentinel1
from benchmarks.processes import WAVEDENOISE, Usage, measure
from benchmarks.simulation import speckle

ROWS, COLUMNS = 16685, 25788
_PATTERN = 1024
_CORES = "2"
_BOX = "--bbox", "11.163,43.615,11.537,43.885"


def write_scene(path: Path, rows: int) -> Path:
    """Write a band as it is delivered: uint16 amplitude, four looks, one row a strip, borders of zeros."""
    ground = np.kron(data.camera() + np.float32(30), np.ones((2, 2), np.float32))
    pattern = np.rint(ground * np.sqrt(speckle((_PATTERN, _PATTERN), 4, 0.55))).astype(np.uint16)
    columns = np.arange(COLUMNS)

    def line(row: int) -> bytes:
        inside = (columns >= 150 + row // 60) & (columns < COLUMNS - 450 + row // 60)
        # Each repeat is a row further on, or a zip would compress them far better than a real scene.
        return bytes(pattern.take(row * _PATTERN + columns, mode="wrap") * inside)

    tifffile.imwrite(path, map(line, range(rows)), shape=(rows, COLUMNS), dtype=np.uint16, rowsperstrip=1)
    return path


def ours(scene: Path, preset: str) -> Usage:
    out = scene.with_name("out")
    usage = measure(
        [WAVEDENOISE, "denoise", scene, "-o", out, "--sar", "amplitude", "-c", preset, "-j", _CORES]
    )
    shutil.rmtree(out)
    return usage


def analysis_ready(archive: Path, *options: str) -> Usage:
    out = archive.with_name("out")
    chain = "--calibrate", "sigma0", "--output-scale", "db", "--format", "cog"
    usage = measure([WAVEDENOISE, "denoise", archive, "-o", out, *chain, *options, "-j", _CORES])
    shutil.rmtree(out)
    return usage


def product_rows(scene: Path, rows: int, peer: Usage) -> None:
    """Zip the scene as a product with one polarisation, and then as one with both."""
    for count, channel in enumerate(("vv", "vh"), 1):
        image = sentinel1.annotate(scene.parent, (rows, COLUMNS), channel)
        image.hardlink_to(scene)
        archive, name = sentinel1.zipped(image.parents[1]), "one polarisation" if count == 1 else "both"
        for title, options in (
            (f"A zip to σ⁰ in dB as a COG, {name}", ()),
            ("The same, a box of 30 km", _BOX),
        ):
            runs = [analysis_ready(archive, *options) for _ in range(3 if options else 1)]
            usage = min(runs, key=lambda run: run.seconds)
            ratio = "" if options else f"{count * peer.seconds / usage.seconds:.1f}"
            print(f"| {title} | {usage.seconds:.1f} | {usage.peak_megabytes:.0f} | {ratio} | |", flush=True)


def lee(scene: Path) -> Usage:
    out = scene.with_name("lee.tif")
    settings = "-filter", "lee", "-filter.lee.rad", "3", "-filter.lee.nblooks", "4"
    threads = {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": _CORES}
    usage = measure(
        ["otbcli_Despeckle", "-in", scene, "-out", out, "uint16", *settings], os.environ | threads
    )
    out.unlink()
    return usage


def main(scale: float = 1.0) -> None:
    if shutil.which("otbcli_Despeckle") is None:
        sys.exit("otbcli_Despeckle is not installed (Debian: otb-bin and libotb-apps)")
    rows = max(10, round(ROWS * scale))
    with tempfile.TemporaryDirectory() as scratch:
        whole, tenth, warm_up = (
            write_scene(Path(scratch, f"{name}.tif"), height)
            for name, height in (("whole", rows), ("tenth", rows // 10), ("warm-up", 32))
        )
        title = f"{COLUMNS} × {rows} uint16"
        print(f"| {title} | Seconds | Peak MB | Times as fast as Lee | Seconds for a tenth of the rows |")
        print("|---|--:|--:|--:|--:|")
        peer = lee(whole)
        print(
            f"| Orfeo ToolBox, Lee 7 × 7 | {peer.seconds:.1f} | {peer.peak_megabytes:.0f} | 1 | |", flush=True
        )
        for preset in ("auto", "fast"):
            _, small, full = (ours(scene, preset) for scene in (warm_up, tenth, whole))
            cells = f"{full.seconds:.1f} | {full.peak_megabytes:.0f} | {peer.seconds / full.seconds:.1f}"
            print(f"| `{preset}` | {cells} | {small.seconds:.1f} |", flush=True)
        product_rows(whole, rows, peer)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
