"""Two thousand truncated and byte-flipped files in one run."""

import io
import re
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from tests.batch.helpers import SAMPLES, finish, listing, load, read_report, started
from tests.io.makers import one_of_each

FILES = 2000


def sound_files():
    """Small crops of the samples, in every format and the main layouts of TIFF."""
    grey = load(SAMPLES / "noisy/grey.png")[:24, :32]
    colour = load(SAMPLES / "noisy/colour.png")[:24, :32]
    with tifffile.TiffFile(SAMPLES / "sar/stack.tif") as file:
        stack = file.asarray()[:2, -32:, -32:]
        tags = [(t.code, t.dtype, t.count, t.value, True) for t in file.pages[0].tags if t.code > 33000]

    def written(write, *values, **options):
        write(buffer := io.BytesIO(), *values, **options)
        return buffer.getvalue()

    for values in (grey, colour):
        for suffix, name in {"png": "png", "jpg": "jpeg", "webp": "webp", "bmp": "bmp", "pnm": "ppm"}.items():
            yield suffix, written(Image.fromarray(values).save, format=name)
    yield "jpg", written(Image.fromarray(colour).save, format="jpeg", progressive=True)
    yield "png", imagecodecs.png_encode(colour.astype(np.uint16) * 257)
    yield "npy", written(np.save, stack)
    yield "tif", written(tifffile.imwrite, colour, compression="lzw", predictor=True, byteorder=">")
    yield "tif", written(tifffile.imwrite, np.stack([grey, grey]), imagej=True)
    yield "tif", written(tifffile.imwrite, grey.astype(np.uint16), bigtiff=True, rowsperstrip=1)
    geotiff = {"photometric": "minisblack", "planarconfig": "separate", "extratags": tags}
    yield "tif", written(tifffile.imwrite, stack, **geotiff)
    yield "tif", written(tifffile.imwrite, stack, tile=(16, 16), compression="zlib", **geotiff)
    for name, data in one_of_each(Path()).items():
        yield name.partition(".")[2], data


def damaged(data, random):
    if random.random() < 0.4:
        return data[: random.integers(len(data))]
    data = bytearray(data)
    reach = len(data) if random.random() < 0.5 else min(len(data), 300)  # Headers are where it hurts.
    for place in random.integers(reach, size=random.integers(1, 5)):
        data[place] ^= random.integers(1, 256)
    return data


def test_damaged_files_give_no_traceback_hang_or_leftover():
    random, sound = np.random.default_rng(2000), list(sound_files())
    Path("in").mkdir()
    for index in range(FILES):
        suffix, data = sound[index % len(sound)]
        Path(f"in/{index:04}.{suffix}").write_bytes(damaged(data, random))

    with started("in", "-o", "out", "--report", "report.json", "--timeout", 60, "-q") as process:
        printed = finish(process, 1)

    files = read_report()
    assert len(files) == FILES
    errors = {name: file["error"] for name, file in files.items() if file["status"] == "failed"}
    assert not {n: e for n, e in errors.items() if any(w in e for w in ("internal", "worker", "timed out"))}
    lines = printed.splitlines()
    assert sum(line.startswith("Failed: ") for line in lines) == len(errors)
    chatter = [
        line for line in lines if not line.startswith(("Failed: ", "Warning: ", "Skipped: ", "...and "))
    ]
    assert chatter[0].startswith("2000 files")
    done = sorted(Path(name).name for name, file in files.items() if file["output"])
    assert listing("out") == [re.sub("lsm|stk", "tif", name) for name in done]
    assert min(len(done), len(errors)) > FILES / 10
