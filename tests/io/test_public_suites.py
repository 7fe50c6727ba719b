"""Files of the PngSuite and of the test suites of Pillow, libtiff, GDAL and OME, and real SAR crops."""

import json
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image, UnidentifiedImageError
from rasterio.enums import ColorInterp

from tests.io.helpers import gdal, rewrite
from wavedenoise.cli import main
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


def denoised(tmp_path, *arguments):
    """The (input, output) of each file that the command does not pass over."""
    report = tmp_path / "report.json"
    line = ["denoise", *arguments, "-o", tmp_path / "out", "-c", "fast", "-j", "1", "--report", report]
    result = CliRunner().invoke(main, list(map(str, line)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    files = json.loads(report.read_bytes())["files"]
    return [(file["input"], file["output"]) for file in files if file["status"] == "done"]


def valid_in(dataset):
    # GDAL masks a complex sample by its real part alone.
    return dataset.read() != dataset.nodata if "complex" in dataset.dtypes[0] else dataset.read_masks() > 0


def as_pillow_shows(path):
    try:
        picture = Image.open(BytesIO(Path(path).read_bytes()))
    except UnidentifiedImageError:
        return None
    kept = {key: picture.info.get(key) for key in ("icc_profile", "gamma", "xmp")}
    exif = picture.getexif()
    camera = [exif.get(tag) for tag in (271, 272, 274, 282, 283)], str(dict(exif.get_ifd(0x8769)))
    return picture.size, kept, camera


def test_the_command_keeps_what_gdal_and_pillow_see_in_every_format(data, tmp_path):
    pairs = denoised(tmp_path, data / "formats")
    assert len(pairs) == len(list(data.glob("formats/*/*"))) - len(PASSED_OVER)
    for path, output in pairs:
        if shown := as_pillow_shows(path):
            assert as_pillow_shows(output) == shown, path
        with gdal(path) as before, gdal(output) as after:
            if ColorInterp.palette in before.colorinterp:
                continue
            assert described(after) == described(before), path
            np.testing.assert_array_equal(valid_in(after), valid_in(before), path)
            old, new = before.read(), after.read()
            if old.dtype.kind != "c":
                assert new.dtype == old.dtype, path
                untouched = (before.read_masks() == 0) | np.reshape(
                    [kind == ColorInterp.alpha for kind in before.colorinterp], (-1, 1, 1)
                )
                np.testing.assert_array_equal(new[untouched], old[untouched], path)
                span = float(np.nanmax(old)) - float(np.nanmin(old))
                # That file's noise is clipped at black, which had raised its mean.
                share = 0.05 if path.endswith("12bit.cropped.tif") else 0.02
                assert abs(np.nanmean(new - old.astype(float))) <= share * span, path


@pytest.mark.parametrize(
    ("scale", "patterns"),
    [("amplitude", "*_amp_* *uint*"), ("db", "*_db_*"), ("intensity", "*_rtc_* *_slc_*")],
)
def test_the_command_keeps_where_every_sar_file_is_and_what_is_invalid(data, tmp_path, scale, patterns):
    paths = [path for pattern in patterns.split() for path in data.glob(f"sar/{pattern}")]
    pairs = denoised(tmp_path, *paths, "--sar", scale)
    assert len(pairs) == len(paths) > 1
    for path, output in pairs:
        with gdal(path) as before, gdal(output) as after:
            assert described(after) == described(before), path
            old, new = before.read(), after.read()
            assert new.dtype == (np.float32 if old.dtype.kind == "c" else old.dtype), path
            np.testing.assert_array_equal(valid_in(after), valid_in(before), path)
