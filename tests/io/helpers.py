"""Small pictures, written by other libraries, and a stand-in for the denoiser between reader and writer."""

import warnings
from contextlib import contextmanager

import numpy as np
import rasterio
from rasterio.transform import Affine

from wavedenoise.io.output.conversion import plan_output
from wavedenoise.io.output.writing import create_output
from wavedenoise.io.reading import open_image
from wavedenoise.window import Window

GRID = {"crs": "EPSG:32631", "transform": Affine(10, 0, 500000, 0, -10, 4000000)}


def noise(shape, dtype="uint8", seed=0, peak=None):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "iu":
        return rng.integers(np.iinfo(dtype).min, peak or np.iinfo(dtype).max, shape, dtype, endpoint=True)
    values = rng.normal(0, 100, shape)
    return (values + 1j * rng.normal(0, 100, shape) if dtype.kind == "c" else values).astype(dtype)


def photo(rows=40, columns=52, channels=3):
    """(rows, columns, channels): smooth, with mild noise."""
    y, x, c = np.ogrid[:rows, :columns, :channels]
    smooth = 128 + 90 * np.sin(x / 9 + c) * np.cos(y / 7 - c)
    return (smooth + np.random.default_rng(1).normal(0, 3, smooth.shape)).astype(np.uint8)


@contextmanager
def gdal(path, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, *args, **options) as dataset:
            yield dataset


@contextmanager
def gdal_writer(path, values, **options):
    count, height, width = values.shape
    profile = {"driver": "GTiff", "count": count, "height": height, "width": width, "dtype": values.dtype}
    with gdal(path, "w", **profile | options) as dataset:
        dataset.write(values)
        yield dataset


def write_with_gdal(path, values, **options):
    with gdal_writer(path, values, **options):
        return path


def read_with_gdal(path, **options):
    with gdal(path, **options) as dataset:
        return dataset.read()


def whole(layer):
    return layer.read(Window.whole(layer.shape))


def samples_of(path, frame=0):
    with open_image(path) as image:
        raster = image.frames[frame].raster
        return raster.read(Window.whole(raster.shape), range(raster.shape[0]))


def write_through(conversion, target, change=None, rows=17, **options):
    with create_output(conversion, target, **options) as writer:
        for frame in conversion.image.frames:
            for band in Window.whole(frame.raster.shape).tiles(rows, frame.columns):
                for layer in frame.layers:
                    values = layer.read(band).values
                    values = np.abs(values) if values.dtype.kind == "c" else values
                    values = change(values) if change else values
                    if rescaling := conversion.pages[frame.index].rescaling:
                        values = np.rint(rescaling.pack(values))
                    with np.errstate(invalid="ignore"):
                        values = values.astype(conversion.sample_type(frame).dtype)
                    writer.write(layer, values)
    return target


def rewrite(path, change=None, *, format=None, dtype=None, rows=17, folder=None):
    """Passes every layer through `change`. The output has the same name, in another folder."""
    with open_image(path) as image:
        conversion = plan_output(image, format, dtype)
        target = (folder or path.parent / "out") / path.name
        return write_through(conversion, target.with_suffix(f".{format}") if format else target, change, rows)


def warnings_of(path, format=None, dtype=None):
    with open_image(path) as image:
        return "\n".join(plan_output(image, format, dtype).warnings)


def halved(values):
    return values // 2
