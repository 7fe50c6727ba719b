import numpy as np
import pytest
import tifffile

from tests.io.helpers import halved, noise, rewrite, write_through
from wavedenoise.errors import InputError
from wavedenoise.io.model.position import Position
from wavedenoise.io.output.conversion import plan_companion, plan_output
from wavedenoise.io.reading import open_image


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("truncate", [False, True])
def test_an_imagej_hyperstack_keeps_its_axes_and_stays_contiguous(tmp_path, byteorder, truncate):
    values, path = noise((2, 3, 2, 9, 11)), tmp_path / "a.tif"
    metadata = {"axes": "TZCYX", "spacing": 1.5, "unit": "um", "Labels": list("abcdefghijkl")}
    tifffile.imwrite(
        path,
        values,
        imagej=True,
        metadata=metadata,
        resolution=(4, 4),
        byteorder=byteorder,
        truncate=truncate,
    )
    with tifffile.TiffFile(path) as before, tifffile.TiffFile(rewrite(path, halved)) as after:
        assert after.imagej_metadata == before.imagej_metadata
        assert (after.series[0].axes, after.pages[0].resolution) == ("TZCYX", (4, 4))
        assert set(np.diff([page.dataoffsets[0] for page in after.pages])) == {9 * 11}
        np.testing.assert_array_equal(after.asarray(), values // 2)
    with open_image(path) as image:
        assert (image.layers[9].name, image.layers[9].position.series) == (
            "t=2 z=2 c=2",
            Position(depth=1, channel=1),
        )


def test_an_imagej_stack_that_lacks_planes_is_truncated(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((5, 20, 20)), imagej=True, truncate=True)
    (tmp_path / "b.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:-500])
    with pytest.raises(InputError, match="truncated"):
        open_image(tmp_path / "b.tif")


def test_a_microscopes_lookup_table_only_tints_the_values(tmp_path):
    values, colours = noise((20, 20), peak=9), noise((3, 256), "uint16")
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, colormap=colours)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif", halved)) as after:
        np.testing.assert_array_equal(after.asarray(), values // 2)
        np.testing.assert_array_equal(after.pages[0].colormap, colours)


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_ome_axes_and_pixel_type(tmp_path, dtype):
    values, path = noise((2, 5, 9, 11), "uint16"), tmp_path / "a.ome.tif"
    tifffile.imwrite(path, values, metadata={"axes": "CTYX", "PhysicalSizeX": 0.3})
    with tifffile.TiffFile(rewrite(path, dtype=dtype)) as after:
        pixels = tifffile.xml2dict(after.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (pixels["Type"], pixels["PhysicalSizeX"]) == (dtype.removesuffix("32"), 0.3)
        assert (after.series[0].axes, after.series[0].dtype) == ("CTYX", dtype)
        np.testing.assert_array_equal(after.asarray(), values)
    with open_image(path) as image:
        assert [layer.position.series for layer in image.layers] == [Position(channel=0)] * 5 + [
            Position(channel=1)
        ] * 5


def test_ome_xml_names_the_output_file(tmp_path):
    xml = '<OME><Image><Pixels><TiffData><UUID FileName="a.tif">u</UUID></TiffData></Pixels></Image></OME>'
    tifffile.imwrite(tmp_path / "a.tif", noise((9, 11)), description=xml, metadata=None)
    with open_image(tmp_path / "a.tif") as image:
        write_through(plan_output(image), tmp_path / "staged", name="b&c.tif")
    assert tifffile.tiffcomment(tmp_path / "staged") == xml.replace("a.tif", "b&amp;c.tif")


def test_an_ome_pyramid_is_rebuilt(tmp_path):
    values, path = noise((2, 64, 64), "float32"), tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path) as file:
        file.write(values, subifds=1, tile=(16, 16), metadata={"axes": "CYX"})
        file.write(np.zeros((2, 32, 32), np.float32), subfiletype=1, tile=(16, 16))
    expected = values.reshape(2, 32, 2, 32, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(tifffile.imread(rewrite(path), level=1), expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(5, 9, 11), (2, 5, 9, 11), (3, 9, 11), (2, 9, 11, 3)])
@pytest.mark.parametrize("truncate", [False, True])
def test_tifffile_reads_the_shape_that_it_wrote(tmp_path, shape, truncate):
    values, path = noise(shape, "float32"), tmp_path / "a.tif"
    tifffile.imwrite(path, values, truncate=truncate, photometric="rgb" if 3 in shape else "minisblack")
    with open_image(path) as image:
        companion = write_through(plan_companion(image), tmp_path / "a.residual.tif")
    for output in (rewrite(path), companion):
        np.testing.assert_array_equal(tifffile.imread(output), values, strict=True)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "dtype", "channels"),
    [
        ((9, 11), ">f8", [1]),
        ((2, 3), "u2", [1]),
        ((9, 11, 3), "u1", [3]),
        ((9, 11, 2), "f4", [1, 1]),
        ((3, 9, 11), "i2", [1, 1, 1]),
        ((2, 1, 9, 11, 3), "f2", [3, 3]),
    ],
)
def test_numpy_reads_the_shape_that_it_wrote(tmp_path, order, shape, dtype, channels):
    values = noise(shape, "u1").astype(dtype, order=order)
    np.save(tmp_path / "a.npy", values)
    with open_image(tmp_path / "a.npy") as image:
        assert [layer.shape[0] for layer in image.layers] == channels
    output = np.load(rewrite(tmp_path / "a.npy", halved, rows=4))
    np.testing.assert_array_equal(output, (values // 2).astype(dtype), strict=True)


@pytest.mark.parametrize("planarconfig", [None, "separate"])
def test_pages_and_bands_become_the_first_axis_of_an_array(tmp_path, planarconfig):
    values = noise((5, 20, 11), "uint16")
    tifffile.imwrite(tmp_path / "a.tif", values, planarconfig=planarconfig, photometric="minisblack")
    np.testing.assert_array_equal(np.load(rewrite(tmp_path / "a.tif", format="npy")), values, strict=True)
