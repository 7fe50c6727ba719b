"""The TIFFs of microscopes: their variants, their makers' tags and their palettes."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.batch.helpers import denoise, listing, noisy
from tests.io.helpers import halved, noise, rewrite, warnings_of
from tests.io.makers import lsm, stk
from wavedenoise.io.reading import open_image


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def positions(path):
    with open_image(path) as image:
        return [frame.position for frame in image.frames]


@pytest.mark.parametrize(("channels", "compressed"), [(1, False), (2, True), (3, False)])
def test_lsm_becomes_a_calibrated_hyperstack(tmp_path, channels, compressed):
    values, path = noise((1, 2, 3, channels, 10, 12), "uint16"), tmp_path / "a.lsm"
    path.write_bytes(lsm(values, compressed=compressed))
    output = rewrite(path, halved, format="tif")
    with tifffile.TiffFile(output) as written:
        np.testing.assert_array_equal(written.asarray(), values.squeeze() // 2)
        assert written.series[0].axes == ("TZCYX" if channels > 1 else "TZYX") and not written.is_lsm
        assert [written.imagej_metadata[key] for key in ("spacing", "finterval", "unit")] == [
            1.5,
            4,
            "micron",
        ]
        assert written.pages[0].resolution == (5, 5)
    assert positions(path) == positions(output)
    assert "Zeiss's record of the acquisition" in warnings_of(path)


def test_the_positions_of_an_lsm_stay_an_axis(tmp_path):
    (path := tmp_path / "a.lsm").write_bytes(lsm(values := noise((2, 1, 3, 2, 10, 12))))
    output = rewrite(path, format="tif")
    np.testing.assert_array_equal(tifffile.imread(output), values.squeeze())
    assert positions(path) == positions(output) and positions(path)[-1].other == (("p", 1),)


@pytest.mark.parametrize(
    ("step", "axes", "key", "value"), [(2, "ZYX", "spacing", 2), (0, "TYX", "finterval", 0.5)]
)
def test_stk(tmp_path, step, axes, key, value):
    (path := tmp_path / "a.stk").write_bytes(stk(values := noise((3, 10, 12), "uint16"), step))
    with tifffile.TiffFile(rewrite(path, halved, format="tif")) as written:
        np.testing.assert_array_equal(written.asarray(), values // 2)
        assert (written.series[0].axes, written.imagej_metadata[key]) == (axes, value)
        assert written.pages[0].resolution == (4, 4)


def test_fluoview(tmp_path):
    header, values = np.zeros((), tifffile.TIFF.MM_HEADER), noise((3, 2, 10, 12), "uint16")
    for place, (name, size, step) in enumerate([("X", 12, 0.5), ("Y", 10, 0.5), ("Ch", 2, 1), ("Z", 3, 2)]):
        header["Dimensions"][place] = name, size, 0, step, "um"
    tags = [(34361, 1, header.nbytes, header.tobytes(), True), (34362, 12, 8, [0] * 8, False)]
    tifffile.imwrite("a.tif", values, photometric="minisblack", extratags=tags, metadata=None)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif")) as written:
        assert written.series[0].axes == "ZCYX" and written.imagej_metadata["spacing"] == 2
        np.testing.assert_array_equal(written.asarray(), values)


def test_three_dimensional_tiles(tmp_path):
    values = noise((5, 20, 18), "uint16")
    tifffile.imwrite("a.tif", values, volumetric=True, tile=(2, 16, 16), compression="zlib", metadata=None)
    assert [position.depth for position in positions(tmp_path / "a.tif")] == [*range(5)]
    np.testing.assert_array_equal(tifffile.imread(rewrite(tmp_path / "a.tif", halved)), values // 2)


def test_an_output_has_no_makers_suffix(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.lsm").write_bytes(lsm(noisy()[None, None, None, None]))
    (tmp_path / "in/b.stk").write_bytes(stk(np.stack([noisy(dtype="u2")] * 2)))
    tifffile.imwrite("in/b.tif", noisy())
    denoise("in", "-o", "out")
    assert listing("out") == ["a.tif", "b.stk.tif", "b.tif"]
    assert "LSM is read but not written" in denoise("in/a.lsm", "-o", "c.lsm", status=2)


def test_plain_private_tags_are_kept_and_the_others_named(tmp_path):
    plain = [
        (65003, "s", 0, "um"),
        (65009, "d", 2, (0.25, 0.5)),
        (65015, "i", 1, -1),
        (50000, 7, 11, b"Mag=5000\r\n\0"),
    ]
    others = [(65027, 1, 64, bytes(range(64))), (37706, "I", 1, 200)]
    tifffile.imwrite("a.tif", noisy(), extratags=plain + others)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif")) as written:
        private = {tag.code: tag.value for tag in written.pages[0].tags if tag.code > 32767}
    assert private == {code: value for code, _, _, value in plain}
    assert "TIFF tags 37706, 65027" in warnings_of(tmp_path / "a.tif")
    assert "the maker's own tags" in warnings_of(tmp_path / "a.tif", "png")


@pytest.mark.parametrize(
    ("given", "wanted"), [*((s, s) for s in ("tif", "png", "bmp", "gif")), ("png", "tif")]
)
def test_a_grey_palette_keeps_its_marks_and_gains_none(given, wanted):
    palette, indices = np.arange(256, dtype="u1").repeat(3).reshape(256, 3), noisy()
    palette[100], palette[150] = (0, 255, 0), (255, 0, 0)
    indices[np.isin(indices, (100, 150))] += 1
    indices[60, 4:44] = 100
    picture = Image.fromarray(indices)
    picture.putpalette(palette.tobytes())
    picture.save(f"a.{given}", optimize=False)
    denoise(f"a.{given}", "-o", f"b.{wanted}")
    with Image.open(f"b.{wanted}") as written:
        assert written.mode == "P" and written.getpalette() == palette.ravel().tolist()
        result = np.asarray(written)
    np.testing.assert_array_equal(np.isin(result, (100, 150)), indices == 100)
    assert np.diff(result[:50].astype(int), axis=0).std() < 5
    assert "does not keep the palette" in denoise(f"a.{given}", "-o", "c.pgm")


@pytest.mark.parametrize(
    ("name", "lost"), [("tiff_Zeiss_SEM_512pix", set()), ("loading_image_saved_with_DM", {65027})]
)
def test_real_electron_micrographs(data, name, lost):
    path = data / f"other_formats/em_test_{name}.tif"
    printed = denoise(path, "-o", "b.tif")
    with tifffile.TiffFile(path) as before, tifffile.TiffFile("b.tif") as after:
        old, new = before.pages[0], after.pages[0]
        assert {tag.code for tag in old.tags if tag.code > 300} - {*new.tags.keys()} == lost
        assert (old.shape, old.photometric, before.sem_metadata) == (
            new.shape,
            new.photometric,
            after.sem_metadata,
        )
    assert ("65027" in printed) == bool(lost)
