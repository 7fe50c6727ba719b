import io
import zipfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from wavedenoise.errors import ConfigError, InputError
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.shrinkage.learned.model_file import encode_model
from wavedenoise.shrinkage.learned.tables.model import (
    BINS,
    KNOTS,
    Tables,
    TableTransform,
    activity,
    load_tables,
)
from wavedenoise.shrinkage.learned.tables.shrinker import TableShrinker
from wavedenoise.shrinkage.protocol import PictureStatistics
from wavedenoise.shrinkage.rules import Table
from wavedenoise.window import Window

FRAMES = [
    TableTransform("dct"),
    TableTransform("swt", "haar", 2),
    TableTransform("dwt", "db2", 3),
    TableTransform("dtcwt", levels=2),
]
each_frame = pytest.mark.parametrize("frame", FRAMES, ids=lambda frame: frame.transform)


def statistics_of(block, sigma=1.0, peak=255.0):
    return PictureStatistics(block.shape[1:], [Spectrum.white(sigma)] * len(block), [block], 1.0, peak)


def random_tables(frame, sets=1):
    offsets = np.random.default_rng(0).uniform(-1, 0, (sets, len(frame.make().subbands), BINS)) * np.tanh(
        KNOTS[1:]
    )
    return Tables(frame, offsets, activities=np.arange(sets) + 0.5)


def picture(*shape):
    return 5 * np.random.default_rng(1).standard_normal(shape, np.float32)


def shrunk(tables, block, **statistics):
    return TableShrinker(tables, statistics_of(block, **statistics)).shrink(block, Window.whole(block.shape))


@each_frame
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 30), (45, 38)])
def test_kernels_agree_with_numpys_interpolation(frame, shape):
    tables, block, transform = random_tables(frame), picture(1, *shape), frame.make(shape)
    stds = transform.stds(Spectrum.white(0.7).stds)
    changes = [
        (noise * np.sign(detail) * np.interp(np.abs(detail) / noise, KNOTS, [0, *offsets])).astype(np.float32)
        for detail, noise, offsets in zip(transform.analyse(block[0]), stds, tables.offsets[0], strict=False)
    ]

    expected = block + transform.synthesise(changes, shape)

    np.testing.assert_allclose(shrunk(tables, block, sigma=0.7), expected, atol=1e-4)


@each_frame
def test_tiles_equal_the_whole(frame):
    block = picture(3, 90, 101)
    shrinker = TableShrinker(random_tables(frame, sets=3), statistics_of(block))
    whole = shrinker.shrink(block, Window.whole(block.shape))

    for tile in Window.whole(block.shape).tiles(37, 50):
        np.testing.assert_allclose(shrinker.shrink(block, tile), whole[tile.index], atol=1e-4)


@pytest.mark.parametrize("factor", [1e-4, 256])
def test_tables_rescale_with_the_noise(factor):
    block, tables = picture(1, 40, 40), load_tables("slt")

    scaled = shrunk(tables, block * np.float32(factor), sigma=3 * factor)

    np.testing.assert_allclose(scaled / factor, shrunk(tables, block, sigma=3), atol=1e-3)


def test_no_noise_and_no_detail_change_nothing():
    tables, block, flat = load_tables("slt"), picture(1, 20, 20), np.full((1, 20, 20), 7, np.float32)

    np.testing.assert_array_equal(shrunk(tables, block, sigma=0), block)
    np.testing.assert_allclose(shrunk(tables, flat), flat, atol=1e-5)


def test_activity_of_noise_is_its_closed_form_and_ignores_nodata_and_flat_areas():
    noise = np.random.default_rng(2).standard_normal(200_000)
    x = np.linspace(-9, 9, 2001)
    expected = np.trapezoid(np.log1p(x**2) * np.exp(-(x**2) / 2), x) / np.sqrt(2 * np.pi)

    assert activity(np.concatenate([noise, 0 * noise, np.nan * noise])) == pytest.approx(expected, abs=0.005)


def test_a_model_of_a_degradation_follows_the_range_and_not_the_noise():
    tables = replace(
        random_tables(TableTransform("dct"), sets=2), activities=None, scales=np.full(63, 1 / 255)
    )
    block = picture(1, 30, 30)
    expected = shrunk(random_tables(TableTransform("dct")), block, sigma=1)

    np.testing.assert_allclose(shrunk(tables, block, sigma=0), expected, atol=1e-4)
    np.testing.assert_allclose(shrunk(tables, block * 257, sigma=9, peak=65535) / 257, expected, atol=1e-3)
    with pytest.raises(InputError, match="speckle"):
        shrunk(tables, block, peak=None)


def test_a_model_of_format_1_still_opens():
    """Soft thresholding at 3 deviations, on one Haar level."""
    model = str(Path(__file__).parents[2] / "fixtures" / "table-v1.npz")
    block = np.array([[[10, 0], [0, 0]]], np.float32)

    result = (
        Table(name="table", model=model)
        .shrinker(statistics_of(block))
        .shrink(block, Window.whole(block.shape))
    )

    np.testing.assert_allclose(result, [[[5.5, 1.5], [1.5, 1.5]]], atol=1e-5)


def foreign(header=None, **arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    if header:
        with zipfile.ZipFile(file, "a") as archive:
            archive.writestr("header.json", header)
    return file.getvalue()


DCT = asdict(TableTransform("dct"))
SOUND = {"offsets": np.zeros((1, 63, BINS)), "activities": np.zeros(1)}
DAMAGED = {
    "not a zip": b"hello",
    "truncated": encode_model("table", DCT, SOUND)[:-30],
    "empty": b"",
    "another program's arrays": foreign(weights=np.zeros(3)),
    "a pickle": foreign(offsets=np.array([print])),
    "a later format": foreign(b'{"format": "wavedenoise-model", "format_version": 2, "kind": "table"}'),
    "a header that is no JSON": foreign(b"{"),
    "a cascade": encode_model("cascade", DCT, SOUND),
    "no transform": encode_model("table", {}, SOUND),
    "unknown transform": encode_model("table", DCT | {"transform": ["dct"]}, SOUND),
    "other bands": encode_model("table", asdict(TableTransform("swt")), SOUND),
    "no offsets": encode_model("table", DCT, {"activities": np.zeros(1)}),
    "other sets": encode_model("table", DCT, SOUND | {"activities": np.arange(2)}),
    "nan": encode_model("table", DCT, SOUND | {"offsets": SOUND["offsets"] * np.nan}),
    "huge": encode_model("table", DCT, SOUND | {"offsets": SOUND["offsets"] + 1e300}),
}


@pytest.mark.parametrize("fault", DAMAGED)
def test_a_damaged_or_foreign_model_is_named(fault, tmp_path):
    (tmp_path / "model.npz").write_bytes(DAMAGED[fault])

    with pytest.raises(ConfigError, match=r"model\.npz is not a usable table model: \w"):
        load_tables(str(tmp_path / "model.npz"))


def test_a_flipped_bit_is_refused_or_changes_nothing(tmp_path):
    tables, path = random_tables(TableTransform("dwt", "haar", 1)), tmp_path / "model.npz"
    content, outcomes = tables.encode(), set()

    for place, byte in enumerate(content):
        path.write_bytes(content[:place] + bytes([byte ^ 1 << place % 8]) + content[place + 1 :])
        try:
            outcomes.add(load_tables(str(path)).digest)
        except ConfigError:
            outcomes.add("refused")

    assert outcomes == {"refused", tables.digest}


def test_another_transform_than_the_models_is_refused_with_the_remedy():
    load_tables("slt").frame.require("slt", "dct", None, None)

    with pytest.raises(ConfigError, match=r"fitted for transform dct, not transform swt.*--transform swt"):
        load_tables("slt").frame.require("slt", "swt", None, None)
