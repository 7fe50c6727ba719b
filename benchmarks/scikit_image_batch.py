"""The script that one would write with scikit-image: python scikit_image_batch.py FOLDER OUT"""

import sys
from functools import partial
from multiprocessing import Pool
from pathlib import Path

from skimage import io, restoration, util


def denoise(path: Path, output: Path) -> None:
    result = restoration.denoise_wavelet(io.imread(path))
    io.imsave(output / path.name, util.img_as_ubyte(result.clip(0, 1)), check_contrast=False)


if __name__ == "__main__":
    folder, output = map(Path, sys.argv[1:])
    output.mkdir()
    with Pool(2) as pool:
        pool.map(partial(denoise, output=output), sorted(folder.glob("*.png")))
