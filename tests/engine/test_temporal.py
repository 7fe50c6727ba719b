"""Which planes and files are taken for dates of one scene."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.batch.helpers import OPERA, dates, denoise, listing, load, report, save, scene, speckled, statuses
from wavedenoise.errors import InputError
from wavedenoise.files.series import SeriesFiles, UnreadableMemberError

FLAGS = "--sar", "intensity", "--temporal"


def together(stack):
    """The dates of a plain stack, filtered as one series."""
    save("stack.tif", stack)
    denoise("stack.tif", "-o", "together.tif", *FLAGS)
    return load("together.tif")


def located(east):
    keys = (1, 1, 0, 1, 3072, 0, 1, 32631)
    return [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, east, 5e6, 0)), (34735, "H", 8, keys)]


def test_dates_filtered_together_beat_dates_filtered_alone():
    texture = np.random.default_rng(1).choice([0.5, 2], (32, 32)).repeat(2, 0).repeat(2, 1).astype(np.float32)
    errors = [together(speckled(8) * texture)]
    denoise("stack.tif", "-o", "alone.tif", "--sar", "intensity")
    errors.append(load("alone.tif"))
    joint, alone = (np.mean(np.log(result / (scene() * texture)) ** 2) for result in errors)
    assert joint < 0.8 * alone


def test_plain_files_are_one_series_and_a_stack_among_them_is_its_own():
    stack = speckled(3)
    for index, plane in enumerate(stack):
        save(f"in/{index}/date.tif", plane)
    save("in/stack.tif", other := speckled(2, seed=5))
    denoise("in", "-o", "out", *FLAGS)
    np.testing.assert_allclose(
        [load(f"out/{index}/date.tif") for index in range(3)], together(stack), rtol=1e-4
    )
    np.testing.assert_allclose(load("out/stack.tif"), together(other), rtol=1e-4)


def test_products_are_grouped_by_burst_and_polarisation():
    kinds = [(245714, "VV"), (245714, "VH"), (245715, "VV")]
    series = {kind: speckled(2, seed=seed) for seed, kind in enumerate(kinds)}
    for (burst, band), stack in series.items():
        for day, plane in enumerate(stack, 1):
            save("in/" + OPERA.format(burst, day, band), plane)
    save("in/" + OPERA.format(245714, 1, "mask"), np.zeros((64, 64), np.uint8))
    assert "6 done, 1 skipped" in denoise("in", "-o", "out", "--temporal")
    for (burst, band), stack in series.items():
        found = [load("out/" + OPERA.format(burst, day, band)) for day in (1, 2)]
        np.testing.assert_allclose(found, together(stack), rtol=1e-4)


def test_dates_may_come_in_zips():
    for day, plane in enumerate(stack := speckled(3), 1):
        save(f"{day}/" + OPERA.format(245714, day, "VV"), plane)
        shutil.make_archive(f"in/{day}", "zip", str(day))
    denoise("in", "-o", "out", "--temporal")
    np.testing.assert_allclose([load(f"out/{name}") for name in listing("out")], together(stack), rtol=1e-4)


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_channels_are_not_dates(kind):
    channels = np.stack([speckled(3, seed=1), speckled(3, seed=2)], axis=1)
    save("in.tif", channels, metadata={"axes": "TCYX"}, **{kind: True})
    denoise("in.tif", "-o", "out.tif", *FLAGS)
    for channel in range(2):
        np.testing.assert_allclose(load("out.tif")[:, channel], together(channels[:, channel]), rtol=1e-4)


def test_polarisations_are_not_dates():
    names = "".join(
        f'<Item name="DESCRIPTION" sample="{sample}" role="description">{name}</Item>'
        for sample, name in enumerate(["VV", "VH"])
    )
    tags = [(42112, "s", 0, f"<GDALMetadata>{names}</GDALMetadata>")]
    stack = np.stack([speckled(2, seed=1), speckled(2, seed=2)])
    for day in range(2):
        save(f"in/{day}.tif", stack[day], planarconfig="separate", extratags=tags)
    denoise("in", "-o", "out", *FLAGS)
    for band in range(2):
        found = [load(f"out/{day}.tif")[band] for day in range(2)]
        np.testing.assert_allclose(found, together(stack[:, band]), rtol=1e-4)
    assert "no other date" in denoise("in/0.tif", "-o", "alone.tif", *FLAGS)


def test_files_on_another_grid_are_refused_by_name():
    for name, east in {"a": 5e5, "b": 5e5, "shifted": 5e5 + 35}.items():
        save(f"in/{name}.tif", speckled(seed=len(name))[0], extratags=located(east))
    save("in/smaller.tif", speckled(rows=48)[0], extratags=located(5e5 + 2))
    files = report("in", "-o", "out", *FLAGS, status=1)
    assert "3.5 pixels apart" in files["in/shifted.tif"]["error"]
    assert "in/a.tif (sizes differ" in files["in/smaller.tif"]["error"]
    assert listing("out") == ["a.tif", "b.tif"]
    assert "2 failed" in denoise("in/a.tif", "in/shifted.tif", "-o", "tie", *FLAGS, status=1)


def test_a_new_date_redoes_the_series_and_a_lost_output_only_itself():
    for index, plane in enumerate(stack := speckled(3)):
        save(f"in/{index}.tif", plane)
        assert statuses(report("in", "-o", "out", *FLAGS)) == ["done"] * (index + 1)
    Path("out/1.tif").unlink()
    kept = dates("out")
    assert statuses(report("in", "-o", "out", *FLAGS)) == ["skipped", "done", "skipped"]
    assert dates("out").items() > kept.items()
    np.testing.assert_allclose(load("out/1.tif"), together(stack)[1], rtol=1e-4)


def test_a_damaged_date_fails_and_the_rest_are_filtered_without_it():
    for index, plane in enumerate(stack := speckled(3)):
        path = save(f"in/{index}.tif", plane, compression="zlib")
    path.write_bytes(path.read_bytes()[:-3000] + bytes(3000))
    assert statuses(report("in", "-o", "out", *FLAGS, status=1)) == ["done", "done", "failed"]
    np.testing.assert_allclose([load("out/0.tif"), load("out/1.tif")], together(stack[:2]), rtol=1e-4)


def test_dates_that_were_filtered_without_another_are_redone_once_it_can_be_read(monkeypatch):
    for index, plane in enumerate(stack := speckled(3)):
        save(f"in/{index}.tif", plane)
    read = SeriesFiles._read

    def failing(self, found, *place):
        if found.relative == "2.tif":
            raise UnreadableMemberError(found, InputError("the disk is away"))
        return read(self, found, *place)

    with monkeypatch.context() as patch:
        patch.setattr(SeriesFiles, "_read", failing)
        for expected in ("done", "skipped"):
            files = report("in", "-o", "out", *FLAGS, status=1)
            assert statuses(files) == [expected, expected, "failed"]
            assert len(files["in/0.tif"]["series"]) == 2
    assert statuses(report("in", "-o", "out", *FLAGS)) == ["done"] * 3
    np.testing.assert_allclose([load(f"out/{index}.tif") for index in range(3)], together(stack), rtol=1e-4)
    assert "3 up to date" in denoise("in", "-o", "out", *FLAGS)


def test_no_line_shows_where_one_date_s_footprint_ends():
    stack = np.random.default_rng(0).gamma(4, 1 / 4, (3, 256, 128)).astype(np.float32)
    stack[1] *= 4
    stack[1, :, 64:] = np.nan
    result = together(stack)
    assert np.array_equal(np.isnan(result), np.isnan(stack))
    step = 10 * np.log10(result[[0, 2], :, 64:68].mean() / result[[0, 2], :, 60:64].mean())
    assert abs(step) < 0.25
