"""Files of the PngSuite and of the test suites of Pillow, libtiff, GDAL and OME, and real SAR crops."""

from io import BytesIO

import numpy as np
import tifffile
from PIL import Image

from tests.io.helpers import gdal, rewrite
from wavedenoise.errors import PassedOverError
from wavedenoise.io.reading import open_image

PASSED_OVER = {"basn3p04.png", "s07n3p02.png", "miniswhite-1c-1b.tiff", "multipage.tiff"}


def described(dataset):
    points = [(point.row, point.col, point.x, point.y, point.z) for point in dataset.gcps[0]]
    bands = (
        dataset.descriptions,
        dataset.scales,
        dataset.offsets,
        dataset.colorinterp,
        dataset.mask_flag_enums,
    )
    where = (dataset.transform, dataset.crs, points, dataset.gcps[1], dataset.rpcs)
    return where, bands, str(dataset.nodata), dataset.tags(), dataset.overviews(1), len(dataset.subdatasets)


def check_with_gdal(path, output):
    with gdal(path) as before, gdal(output) as after:
        assert described(after) == described(before), path.name
        old, new = before.read(), after.read()
        if before.driver == "JPEG" or before.profile.get("compress") == "jpeg":
            assert np.abs(new.astype(int) - old).mean() < 2, path.name
        else:
            np.testing.assert_array_equal(new, np.abs(old) if old.dtype.kind == "c" else old, path.name)
            assert after.compression == before.compression, path.name


def test_every_file_comes_out_as_it_went_in_or_is_passed_over(data, tmp_path):
    passed_over = set()
    for path in [*data.glob("formats/*/*"), *data.glob("sar/*.tif")]:
        try:
            output = rewrite(path, rows=300, folder=tmp_path)
        except PassedOverError:
            passed_over.add(path.name)
            continue
        with open_image(path) as image:
            frames, metadata = image.frames, image.metadata
        if frames[0].from_palette:
            # Given a path, Pillow maps the file and garbles a turned palette TIFF.
            np.testing.assert_array_equal(
                *(Image.open(BytesIO(each.read_bytes())).convert("RGBA") for each in (path, output)),
                path.name,
            )
        else:
            check_with_gdal(path, output)
        if metadata.icc and frames[0].peak is None:
            assert Image.open(output).info["icc_profile"] == Image.open(path).info["icc_profile"], path.name
        if len(frames) > 1 and not any(frame.from_palette for frame in frames):
            with tifffile.TiffFile(path) as before, tifffile.TiffFile(output) as after:
                for old, new in zip(before.series, after.series, strict=True):
                    assert (new.kind, new.axes) == (old.kind, old.axes), path.name
                    np.testing.assert_array_equal(new.asarray(), old.asarray(), path.name)
    assert passed_over == PASSED_OVER
