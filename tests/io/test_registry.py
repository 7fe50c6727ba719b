"""A format is one module and one row."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import wavedenoise
from wavedenoise.io import registry

MODULE = """
import struct

import numpy as np

from wavedenoise.io.model.image import Contents, Frame
from wavedenoise.io.model.pictures import WholeEncoder
from wavedenoise.io.model.protocol import Holds
from wavedenoise.io.model.rasters import Uncompressed

HOLDS = Holds(dtypes=("uint8",), colours=("grey",))


def read(file, path):
    rows, columns = struct.unpack("<2H", file.read(4, 4))
    return Contents((Frame(Uncompressed.contiguous(file, 8, (1, rows, columns), np.dtype("u1"))),))


class Encoder(WholeEncoder):
    def compress(self, picture):
        return b"TOY!" + struct.pack("<2H", *picture.shape[:2]) + picture.tobytes()
"""
ROW = 'Format("toy", (".toy",), rb"TOY!", "formats.toy"),'
# The edited files lie beside the package's own, so that its compiled kernels stay valid.
COMMAND = """
import sys
import wavedenoise.io, wavedenoise.io.formats

for package in (wavedenoise.io, wavedenoise.io.formats):
    package.__path__.insert(0, "added")
from wavedenoise.cli import main

main(sys.argv[1:])
"""


def test_a_new_format_is_found_read_and_written(tmp_path):
    (added := tmp_path / "added").mkdir()
    (added / "toy.py").write_text(MODULE)
    table = Path(registry.__file__).read_text()
    (added / "registry.py").write_text(table.replace("\n_ROWS = (", "\n_ROWS = (" + ROW))
    noisy = np.random.default_rng(0).normal(100, 10, (64, 80)).astype(np.uint8)
    (folder := tmp_path / "in").mkdir()
    (folder / "a.toy").write_bytes(b"TOY!" + np.array(noisy.shape, "<u2").tobytes() + noisy.tobytes())
    shutil.copy(folder / "a.toy", folder / "no suffix")
    np.save(folder / "b.npy", noisy)

    arguments = ["denoise", "in", "-o", "out", "--format", "toy", "-j", "1"]
    subprocess.run([sys.executable, "-c", COMMAND, *arguments], cwd=tmp_path, check=True)

    outputs = sorted((tmp_path / "out").glob("*.toy"))
    assert [path.stem for path in outputs] == ["a", "b", "no suffix"]
    for path in outputs:
        assert path.read_bytes()[8:] == wavedenoise.denoise(noisy).tobytes()
