"""Averages a cascade with its start: python -m wavedenoise.training.cascade.average TRAINED START OUTPUT

A short training learns new kinds of noise, but ends a little worse on the old ones. The mean of the two sets
of weights keeps nearly all of both.
"""

import sys
from pathlib import Path

import numpy as np

from wavedenoise.io.bytes.atomic import write_atomically
from wavedenoise.shrinkage.learned.model_file import encode_model, read_model


def averaged(trained: Path, start: Path) -> bytes:
    """Return the content of the averaged model file. A block that the start lacks counts as zero there."""
    model, earlier = read_model(trained, "cascade"), read_model(start, "cascade").arrays
    arrays = {}
    for name, array in model.arrays.items():
        other = earlier.get(name, np.zeros_like(array) if ".mixes." in name else array)
        arrays[name] = ((array.astype(np.float32) + other) / 2).astype(array.dtype)
    return encode_model("cascade", model.settings, arrays)


if __name__ == "__main__":
    write_atomically(Path(sys.argv[3]), averaged(Path(sys.argv[1]), Path(sys.argv[2])))
