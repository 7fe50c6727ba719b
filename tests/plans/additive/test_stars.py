"""Stars keep their flux in any format, and other pictures are not taken for star fields."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage
from skimage import data

from benchmarks.simulation import star_field, with_white_noise
from benchmarks.stars import flux_change
from tests.batch.helpers import run
from tests.plans.scenes import in_tiles, noisy_fields, plan_for, white
from tests.published import figures
from wavedenoise import denoise, denoise_files

SKY, SIGMA = 400, 20
PLACES = (np.indices((6, 6)).reshape(2, -1).T + 0.5) * 48 + np.random.default_rng(0).uniform(-8, 8, (36, 2))


def stars(peak, width, places=PLACES, side=288):
    """Draw stars whose peak is in σ of the sky."""
    return star_field(side, places, np.full(len(places), peak * SIGMA), width)


def counted(light):
    return np.random.default_rng(0).poisson(SKY + light).astype(np.uint16)


def kept_flux(before, after, width):
    apertures = stars(1, 3 * width) > SIGMA / 2
    return (after - float(SKY))[..., apertures].sum() / (before - float(SKY))[..., apertures].sum()


def keeps_stars(picture):
    return plan_for(picture)[1].describe()["method"].get("keeps_stars", False)


@pytest.mark.parametrize("width", [2.5, 4])
def test_the_manual_gives_the_flux_that_stars_lose(width):
    changes = [100 * flux_change(peak, width) for peak in (100, 30, 10, 5, 3, 2)]
    assert changes == figures("noise.md", "| Peak, in σ of the sky")[f"FWHM {width} pixels"]


@pytest.mark.parametrize(("peak", "width"), [(100, 3), (30, 2.5), (5, 4)])
@pytest.mark.parametrize(
    ("planes", "options"),
    [((), {}), ((3,), {"channel_axis": 0}), ((2,), {"temporal": True}), ((3,), {"volume": True})],
)
def test_stars_keep_their_flux(peak, width, planes, options):
    counts = counted(np.broadcast_to(stars(peak, width), (*planes, 288, 288)))
    result = denoise(counts, **options)
    assert kept_flux(counts, result, width) == pytest.approx(1, abs=0.025)
    assert result[..., stars(1, 36) < SIGMA / 2].std() < SIGMA / 10


def test_the_format_changes_nothing(tmp_path):
    counts = counted(stars(5, 4))
    fits.writeto(tmp_path / "a.fits", counts)
    tifffile.imwrite(tmp_path / "a.tif", counts)
    run("denoise", tmp_path / "a.fits", tmp_path / "a.tif", "-o", tmp_path / "out", "-j", 1)
    for result in (fits.getdata(tmp_path / "out/a.fits"), tifffile.imread(tmp_path / "out/a.tif")):
        np.testing.assert_array_equal(result, denoise(counts))


def test_the_record_of_a_volume_says_that_its_stars_were_kept(tmp_path):
    counts = counted(np.broadcast_to(stars(30, 3), (2, 288, 288)))
    tifffile.imwrite(tmp_path / "a.tif", counts, photometric="minisblack")
    (record,) = denoise_files(tmp_path / "a.tif", tmp_path / "out", volume=True, jobs=1).files
    assert [plane.method.get("keeps_stars") for plane in record.planes] == [True, True]


def test_stars_do_not_depend_on_the_tiles():
    source, plan = plan_for(counted(stars(10, 3))[:200, :200].astype(np.float32), sigma=SIGMA)
    assert plan.describe()["method"]["keeps_stars"]
    np.testing.assert_allclose(in_tiles(source, plan, 70, 70), in_tiles(source, plan, 200, 200), atol=1e-3)


ROWS, COLUMNS = np.indices((288, 288))
SKIES = {
    "one star in a large sky": lambda: stars(8, 3, np.array([[31.0, 1103]]), 1200),
    "faint": lambda: stars(3, 2.5),
    "faint and wide": lambda: stars(1.5, 10),
    "undersampled": lambda: stars(30, 1.3),
    "trailed": lambda: ndimage.uniform_filter1d(stars(30, 3), 7),
    "on a nebula": lambda: stars(15, 3) + 60 * np.exp(60 * ndimage.gaussian_filter(white((288, 288)), 20)),
    "with a satellite": lambda: stars(10, 3) + 200 * np.exp(-((ROWS - 0.6 * COLUMNS - 50) ** 2) / 4),
    "with hot pixels": lambda: stars(10, 3) + 2000 * (white((288, 288)) > 2.9),
}


@pytest.mark.parametrize("name", SKIES)
def test_a_sky_is_a_star_field(name):
    assert keeps_stars(counted(SKIES[name]()))


def test_a_sky_with_gaps_is_a_star_field():
    picture = counted(stars(10, 3)).astype(np.float32)
    picture[:100, :150] = picture[:, 200] = np.nan
    assert keeps_stars(picture)


@pytest.mark.parametrize("sigma", [5, 25, 50])
def test_photos_and_plain_noise_are_no_star_fields(sigma):
    for clean in (data.camera(), data.coins(), data.moon(), np.full((256, 256), 100)):
        assert not keeps_stars(with_white_noise(clean, sigma))
    assert not keeps_stars(noisy_fields(sigma=sigma))


def test_one_highlight_does_not_make_a_star_field_of_a_soft_and_noisy_scene():
    scene = SKY + 3000 * ndimage.gaussian_filter(white((288, 288)), 14)
    assert not keeps_stars(with_white_noise(scene + stars(10, 3, PLACES[14:15]), SIGMA))


@pytest.mark.parametrize(
    "name", ["hard/gc_2mass_j", "other_formats/HorseHead", "other_formats/M13_blue_0001"]
)
def test_real_skies_are_star_fields(name, data):
    assert keeps_stars(fits.getdata(data / f"{name}.fits").astype(np.float32))
