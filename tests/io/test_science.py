"""FITS and MRC, checked with astropy and mrcfile."""

import io

import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS

from tests.batch.helpers import denoise, noisy, run
from tests.io.helpers import halved, noise, rewrite, samples_of, warnings_of
from tests.io.makers import fits_bytes
from tests.memory import tracing_memory
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.reading import open_image

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 30.5, "CRPIX2": 20.0, "CRVAL1": 250.4}
SKY |= {"CRVAL2": 36.5, "CDELT1": -0.001, "CDELT2": 0.001, "OBJECT": "M13"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(folder, *units, **options):
    (folder / "a.fits").write_bytes(fits_bytes(*units, **options))
    return folder / "a.fits"


def positions(path):
    with open_image(path) as image:
        return [(frame.position.time, frame.position.depth, frame.position.channel) for frame in image.frames]


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
@pytest.mark.parametrize("shape", [(21, 23), (1, 3, 21, 23)])
def test_fits_keeps_its_cards_and_gets_new_checksums_and_range(tmp_path, dtype, shape):
    values = noise(shape, dtype)
    header = fits.Header(SKY | {"DATAMIN": 0, "DATAMAX": 0})
    header.add_history("flat-fielded")
    path = saved(tmp_path, fits.PrimaryHDU(values, header), checksum=True)
    assert positions(path) == ([(None, z, None) for z in range(3)] if len(shape) > 2 else [(None,) * 3])
    with fits.open(rewrite(path, halved)) as written, fits.open(path) as original:
        written.verify("exception")
        assert written[0].verify_checksum() == written[0].verify_datasum() == 1
        changed = {"CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX"}
        before, after = (
            [c.image for c in f[0].header.cards if c.keyword not in changed] for f in (original, written)
        )
        assert before == after
        assert written[0].header["DATAMAX"] == pytest.approx((values // 2).max())
        np.testing.assert_array_equal(written[0].data, values // 2)


@pytest.mark.parametrize("dtype", [None, "float32", "uint16"])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_scale_and_blank_keep_their_meaning(tmp_path, dtype, kind):
    stored = noisy(dtype=np.int16)
    stored[5:9, 7] = 999
    unit = kind(stored, do_not_scale_image_data=True)
    unit.header.update(BSCALE=0.5, BZERO=100.0, BLANK=999)
    path = saved(tmp_path, fits.PrimaryHDU(), unit)
    denoise(path, "-o", "b.fits", *(["--dtype", dtype] if dtype else []))
    before, after = fits.getdata(path), fits.getdata("b.fits")
    np.testing.assert_array_equal(np.isnan(after), stored == 999)
    assert np.nanmean(after) == pytest.approx(np.nanmean(before), abs=0.2)
    assert np.nanstd(np.diff(after, axis=0)) < np.nanstd(np.diff(before, axis=0)) / 2


def test_only_pictures_are_denoised_and_the_rest_keeps_its_bytes(tmp_path):
    names = ["SCI", "ERR", "DQ", "SCI", "VAR_POISSON", "SKYMODEL"]
    units = [fits.ImageHDU(noise((9, 8), "i2", seed), name=name) for seed, name in enumerate(names)]
    table = fits.BinTableHDU.from_columns([fits.Column("x", "PE()", array=[[1, 2], [3]])])
    path = saved(tmp_path, fits.PrimaryHDU(), table, *units, checksum=True)
    output = rewrite(path, halved)
    with fits.open(path) as before, fits.open(output) as after:
        for number, (old, new) in enumerate(zip(before, after, strict=True)):
            assert new.verify_checksum() == 1
            if old.name == "SCI":
                np.testing.assert_array_equal(new.data, old.data // 2)
            else:
                place = before.fileinfo(number)
                span = slice(place["hdrLoc"], place["datLoc"] + place["datSpan"])
                assert output.read_bytes()[span] == path.read_bytes()[span]
    assert "ERR, DQ, VAR_POISSON, SKYMODEL" in warnings_of(path)
    assert "the FITS header, its other extensions" in warnings_of(path, "tiff")
    assert "would not fit a part" in denoise(path, "-o", "part", "--window", "1,1,5,5", status=1)


@pytest.mark.parametrize(
    ("dtype", "codec"), [("u2", "RICE_1"), ("f4", "RICE_1"), ("i4", "GZIP_1"), ("i2", "HCOMPRESS_1")]
)
def test_a_tile_compressed_cube_stays_compressed_and_loses_nothing_more(tmp_path, dtype, codec):
    unit = fits.CompImageHDU(
        noise((2, 20, 24), dtype, peak=999), fits.Header(SKY), name="SCI", compression_type=codec
    )
    path = saved(tmp_path, fits.PrimaryHDU(), unit, checksum=True)
    output = rewrite(path, halved)
    with fits.open(output) as written:
        assert isinstance(written["SCI"], fits.CompImageHDU) and written[1].header["CRPIX1"] == 30.5
        np.testing.assert_array_equal(written[1].data, fits.getdata(path) // 2)
    with fits.open(output, disable_image_compression=True) as written:
        assert written[1].verify_checksum() == 1


def test_a_wrong_checksum_is_not_renewed_in_silence(tmp_path):
    path = saved(tmp_path, fits.PrimaryHDU(noisy()), checksum=True)
    assert not warnings_of(path)
    data = bytearray(path.read_bytes())
    data[3000] ^= 1
    path.write_bytes(data)
    assert "do not match its DATASUM" in warnings_of(path)


def test_a_part_stays_where_it_is_on_the_sky(tmp_path):
    path = saved(tmp_path, fits.PrimaryHDU(noisy(), fits.Header(SKY)))
    denoise(path, "-o", "part.fits", "--window", "10,20,30,25")
    assert fits.getdata("part.fits").shape == (25, 30)
    corner = WCS(fits.getheader("part.fits")).pixel_to_world_values(0, 0)
    np.testing.assert_allclose(corner, WCS(fits.getheader(path)).pixel_to_world_values(10, 20), rtol=1e-12)


def test_what_is_no_picture_in_fits_is_passed_over(tmp_path):
    with pytest.raises(PassedOverError, match="no picture"):
        open_image(saved(tmp_path, fits.PrimaryHDU(noisy()[0])))


def test_a_colour_camera_s_frame_is_denoised_and_keeps_its_colours(tmp_path):
    light = np.tile([[300, 900], [900, 500]], (64, 64))
    counts = np.random.default_rng(0).poisson(light).astype("u2")
    run(
        "denoise", saved(tmp_path, fits.PrimaryHDU(counts, fits.Header({"BAYERPAT": "RGGB"}))), "-o", "b.fits"
    )
    assert fits.getheader("b.fits")["BAYERPAT"] == "RGGB"
    assert np.square(fits.getdata("b.fits") - light).mean() < light.mean() / 25


def test_other_formats_become_fits_and_mrc(tmp_path):
    values = noise((3, 20, 21), "u2")
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, metadata={"axes": "ZYX"})
    np.testing.assert_array_equal(fits.getdata(rewrite(tmp_path / "a.tif", format="fits")), values)
    with mrcfile.open(output := rewrite(tmp_path / "a.tif", format="mrc")) as written:
        assert written.is_volume() and np.array_equal(written.data, values)
    assert mrcfile.validate(output, io.StringIO())
    tifffile.imwrite(tmp_path / "b.tif", colour := noise((20, 21, 3)))
    planes = fits.getdata(rewrite(tmp_path / "b.tif", format="fits"))
    np.testing.assert_array_equal(planes, colour.transpose(2, 0, 1))
    with pytest.raises(InputError, match="MRC cannot hold colour"):
        rewrite(tmp_path / "b.tif", format="mrc")


def volume(path, values, *, is_stack=False):
    with mrcfile.new(path, values) as file:
        if is_stack:
            file.set_image_stack()
        file.voxel_size = 1.5, 2, 3
        file.header.origin = 10, 20, 30
        file.header.exttyp = b"SERI"
        file.set_extended_header(np.frombuffer(b"tilt" * 8, "V1"))
        file.add_label("reconstructed")
    return path


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "u2", "f2", ">f4"])
def test_mrc_keeps_its_headers_and_gets_new_statistics(tmp_path, dtype):
    values = noise((3, 20, 21), "i1").astype("u1" if dtype == "u2" else "i1").astype(dtype)
    path = volume(tmp_path / "a.mrc", values)
    with mrcfile.open(rewrite(path, halved)) as written, mrcfile.open(path) as original:
        np.testing.assert_array_equal(written.data, halves := (values // 2).astype(float))
        differing = {
            key for key in written.header.dtype.names if np.any(written.header[key] != original.header[key])
        }
        assert differing <= {"dmin", "dmax", "dmean", "rms"}
        assert written.extended_header.tobytes() == b"tilt" * 8
        found = [written.header[key] for key in ("dmin", "dmax", "dmean", "rms")]
        assert found == pytest.approx([halves.min(), halves.max(), halves.mean(), halves.std()], rel=1e-6)


def test_mrc_axes_and_voxel_size_reach_a_tiff(tmp_path):
    values = noise((4, 8, 9), "f4")
    assert positions(volume(tmp_path / "t.mrcs", values, is_stack=True)) == [
        (t, None, None) for t in range(4)
    ]
    assert positions(volume(tmp_path / "v.mrc", values.reshape(2, 2, 8, 9)))[1:3] == [
        (0, 1, None),
        (1, 0, None),
    ]
    with tifffile.TiffFile(rewrite(volume(tmp_path / "z.mrc", values), format="tif")) as written:
        assert written.series[0].axes == "ZYX" and written.imagej_metadata["unit"] == "nm"
        assert written.imagej_metadata["spacing"] == pytest.approx(0.3)
        assert written.pages[0].resolution == pytest.approx((1 / 0.15, 1 / 0.2))


def test_a_part_of_an_mrc_keeps_its_place_and_its_voxels(tmp_path):
    denoise(volume(tmp_path / "a.map", noisy(dtype="f4")[None]), "-o", "b.map", "--window", "10,20,30,25")
    with mrcfile.open("b.map") as part:
        assert part.data.shape == (1, 25, 30) and part.voxel_size.tolist() == (1.5, 2, 3)
        assert part.header.origin.tolist() == pytest.approx((25, 60, 30))


def test_imods_unsigned_bytes(tmp_path):
    values = noise((2, 8, 9))
    data = bytearray(volume(path := tmp_path / "a.st", values.view("i1")).read_bytes())
    data[152:160], data[208:216] = b"IMOD" + bytes(4), bytes(8)
    path.write_bytes(data)
    np.testing.assert_array_equal(samples_of(rewrite(path, halved), 1)[0], values[1] // 2)


@pytest.mark.parametrize("name", ["a.fits", "a.mrc"])
def test_a_long_stack_is_never_in_memory(tmp_path, name):
    values = np.zeros((128, 256, 256), "f4")
    path = saved(tmp_path, fits.PrimaryHDU(values)) if name == "a.fits" else volume(tmp_path / name, values)
    rewrite(path, rows=256)
    with tracing_memory() as peak:
        rewrite(path, rows=256)
        assert peak() < values.nbytes / 8


def test_lossless_mode_gives_back_the_samples(tmp_path):
    path = saved(tmp_path, fits.PrimaryHDU(noisy(dtype="u2")))
    denoise(path, "-o", "out", "-c", "lossless")
    run("restore", "out/a.tif", "-o", "back")
    np.testing.assert_array_equal(tifffile.imread("back/a.tif"), noisy(dtype="u2"))


@pytest.mark.parametrize(("names", "changed"), [(("", ""), 1), (("CCD1", "BKG1"), 1), (("CCD1", "CCD2"), 2)])
def test_a_further_image_is_denoised_only_if_its_name_says_it_is_a_chip(tmp_path, names, changed):
    units = [fits.ImageHDU(noisy(), name=name or None) for name in names]
    with open_image(saved(tmp_path, fits.PrimaryHDU(), *units)) as image:
        assert len(image.layers) == changed
