"""Every picture gets an output or a failure, and a quiet run still tells what went wrong."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from PIL import Image

from tests.batch.helpers import HYP3, contents, denoise, listing, load, noisy, report, run, save, speckled
from tests.sar.helpers import PLACE
from tests.sar.test_safe import IMAGE, NAME, product

PAGE = noisy() > 125
CLASSES = noisy() // 40


def pages():
    """Bilevel pages and class maps, in every format that can hold one."""
    Path("in").mkdir()
    for suffix in ("png", "tif", "pbm", "bmp", "pcx"):
        Image.fromarray(PAGE).save(f"in/page-{suffix}.{suffix}")
    Image.fromarray(PAGE).save("in/fax.tif", compression="group4")
    Image.fromarray(PAGE).save("in/old fax.tif", compression="group3", tiffinfo={292: 1})
    classes = Image.fromarray(CLASSES).convert("P")
    classes.putpalette(np.random.default_rng(0).integers(256, size=768).tolist())
    for suffix in ("png", "tif", "gif", "bmp"):
        classes.save(f"in/map-{suffix}.{suffix}")
    return listing("in")


def colours(path):
    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB"), int)


def test_pictures_that_need_no_denoising_are_copied_and_not_judged():
    names = pages()
    np.save("in/mask.npy", PAGE)
    Path("in/page-png.pgw").write_text("10\n0\n0\n-10\n500\n900\n")
    given = contents("in")
    save("in/photo.png")
    flags = "in", "-o", "out", "--method-noise", "--require", "residual_rms>5", "--report", "r.html"
    assert f"1 done, {len(names) + 1} copied" in denoise(*flags)
    assert contents("out").items() >= given.items()
    assert f"{len(names) + 2} up to date" in denoise(*flags)
    assert report(*flags)["in/fax.tif"]["output"] == str(Path("out/fax.tif"))
    assert denoise(*flags, "-q", "--overwrite", "--temporal").count("\n") == 1


def test_they_are_copied_through_a_pipe_and_from_a_zip():
    names = pages()
    for name in names:
        data = Path("in", name).read_bytes()
        assert run("denoise", "-", "-o", "-", "-c", "ld-ssbs", input=data).stdout_bytes == data
    with zipfile.ZipFile("in.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.write(f"in/{name}", name)
    denoise("in.zip", "-o", "out")
    assert contents("out") == contents("in")


@pytest.mark.parametrize("format", [None, "png", "tiff", "cog", "webp", "bmp"])
@pytest.mark.parametrize("window", [None, "8,4,33,20"])
def test_they_show_the_same_when_they_are_converted_or_cut(format, window):
    pages()
    flags = ["--format", format] * bool(format) + ["--window", window] * bool(window)
    for name, file in report("in", "-o", "out", *flags).items():
        expected = colours(name)[4:24, 8:41] if window else colours(name)
        assert np.array_equal(colours(file["output"]), expected), name


def test_a_part_of_a_class_map_keeps_its_values_its_colours_and_its_place():
    with rasterio.open("in.tif", "w", "GTiff", 64, 64, 1, dtype="uint8", **PLACE) as file:
        file.write(CLASSES, 1)
        file.write_colormap(1, {value: (40 * value, 9, 0) for value in range(6)})
    denoise("in.tif", "-o", "out.tif", "--window", "8,4,33,20", "--format", "cog")
    with rasterio.open("out.tif") as file:
        assert np.array_equal(file.read(1), CLASSES[4:24, 8:41])
        assert (file.colormap(1)[2][:3], file.transform.c) == ((80, 9, 0), 5e5 + 8 * 30)


def test_classes_keep_their_values_in_another_format_or_fail():
    with rasterio.open("in.tif", "w", "GTiff", 64, 64, 1, dtype="int16", **PLACE) as file:
        file.write(CLASSES * np.int16(100), 1)
        file.update_tags(1, LAYER_TYPE="thematic")
    denoise("in.tif", "-o", "out.png")
    assert np.array_equal(load("out.png"), load("in.tif"))
    assert "classes do not fit" in denoise("in.tif", "-o", "out.bmp", status=1)


def test_a_class_map_of_gdal_s_keeps_its_colours_and_stays_a_class_map():
    with rasterio.open("in.img", "w", "HFA", 64, 64, 1, dtype="uint8", **PLACE) as file:
        file.write(CLASSES, 1)
        file.write_colormap(1, {value: (40 * value, 9, 0) for value in range(6)})
    for output in ("out.png", "out.tif"):
        denoise("in.img", "-o", output)
        assert np.abs(colours(output)[..., 0] - 40 * CLASSES).max() <= 1
    assert "1 copied" in denoise("out.tif", "-o", "again.tif")


def test_a_lossless_archive_gives_them_back():
    names = pages()
    denoise("in", "-o", "out", "-c", "lossless")
    run("restore", "out", "-o", "back")
    for name in names:
        assert np.array_equal(colours(Path("back", name).with_suffix(".tif")), colours(f"in/{name}"))


def test_an_unchanged_lossy_webp_is_copied_unless_a_quality_is_asked_for():
    save("in/x.webp", noisy(), quality=60)
    denoise("in", "-o", "out", "--strength", 0)
    assert contents("out") == contents("in")
    denoise("in", "-o", "out", "--strength", 0, "--quality", 5)
    assert contents("out") != contents("in")


def unsupported():
    Path("in").mkdir()
    frames = [Image.fromarray(noisy(seed=seed)) for seed in range(2)]
    frames[0].save("in/moving.gif", save_all=True, append_images=frames[1:])
    with h5py.File("in/other.h5", "w") as file:
        file["x"] = noisy()
    return listing("in")


def test_a_file_that_gives_no_output_fails_if_it_is_named_and_is_skipped_if_it_is_found():
    for name in unsupported():
        assert "Failed" in denoise(f"in/{name}", "-o", "out", status=1)
        assert "Fails" in run("inspect", f"in/{name}", status=1).stdout
    assert denoise("in", "-o", "out", "-q").count("Skipped") == 2


@pytest.mark.parametrize("member", ["moving.gif", "notes.txt"])
def test_a_named_zip_that_gives_no_output_fails(member):
    unsupported()
    with zipfile.ZipFile("in.zip", "w") as archive:
        archive.writestr(member, Path("in/moving.gif").read_bytes() if "gif" in member else "notes")
        archive.writestr(f"more/{member}", archive.read(member))
    assert "Failed: in.zip" in denoise("in.zip", save("x.png"), "-o", "out", status=1)


@pytest.mark.parametrize("given", ["in", f"in/{NAME}", "in.zip"])
@pytest.mark.parametrize("lacking", [["vh"], ["vv", "vh"]])
def test_a_safe_that_lacks_images_fails_and_gets_no_manifest(given, lacking):
    product()
    for band in lacking:
        Path("in", NAME, IMAGE.format(band, "001")).unlink()
    with zipfile.ZipFile("in.zip", "w") as archive:
        for name in listing("in"):
            archive.write(f"in/{name}", name)
    assert denoise(given, "-o", "out", status=1).count("but missing") == len(lacking)
    assert [Path(name).suffix for name in listing("out")] == [".tiff"] * (2 - len(lacking))


def test_a_safe_that_was_saved_with_one_polarisation_says_so():
    image = IMAGE.format("vh", "001")
    annotation = save(Path("in", NAME, "annotation", Path(image).stem + ".png"))
    annotation = annotation.rename(annotation.with_suffix(".xml"))
    product()
    annotation.unlink(), Path("in", NAME, image).unlink()
    assert "saved without this image" in denoise("in", "-o", "out", "-q")
    assert Path("out", NAME, "manifest.safe").exists()


def test_a_box_that_misses_is_a_skip_that_a_quiet_run_tells():
    said = denoise(save("x.png"), "-o", "out", "--window", "100,100,9,9", "-q")
    assert said.startswith("Skipped: x.png: --window") and said.count("\n") == 1


def test_a_quiet_run_prints_warnings_but_no_hints_and_no_summary():
    save("in/speckled.tif", speckled(1, 128, 128)[0])
    save("in/" + HYP3.format("p", "dem"))
    assert "give --sar" in denoise("in", "-o", "loud")
    assert denoise("in", "-o", "quiet", "-q") == ""
    for number in range(7):
        save(f"flat/{number}.png", np.zeros_like(load("in/speckled.tif"), "u1"))
    *warnings, rest = denoise("flat", "-o", "out", "-q").splitlines()
    assert all("left unchanged" in line for line in warnings) and len(warnings) == 5
    assert rest.startswith("...and 2 more")
