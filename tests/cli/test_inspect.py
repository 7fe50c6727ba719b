"""`inspect` foretells what `denoise` does."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.batch.helpers import (
    HYP3,
    OPERA,
    QUICK,
    SAMPLES,
    contents,
    denoise,
    load,
    noisy,
    report,
    run,
    save,
    speckled,
)


def inspected(*arguments, status=0):
    printed = run("inspect", *QUICK, "--json", *arguments, status=status).stdout
    return {file["input"]: file for file in json.loads(printed, parse_constant=pytest.fail)["files"]}


def test_it_agrees_with_denoise_on_every_file_and_writes_nothing():
    save("in/photo.png", noisy(96, 128))
    save("in/bilevel.png", noisy() > 128)
    save("in/complex.tif", np.sqrt(speckled()[0]).astype(np.complex64))
    save("in/" + HYP3.format("a", "VV"), np.sqrt(speckled()[0]))
    save("in/" + HYP3.format("a", "dem"), noisy())
    Path("in/half.png").write_bytes(Path("in/photo.png").read_bytes()[:900])
    before = contents(".")
    foretold = inspected("in", "--format", "tif", status=1)
    assert contents(".") == before

    files = report("in", "-o", "out", "--format", "tif", status=1)
    assert foretold.keys() == files.keys()
    for name, file in files.items():
        seen = foretold[name]
        assert seen["action"] == {"done": "denoise", "skipped": "skip", "failed": "fail"}[file["status"]]
        assert (seen["reason"], seen["noise"]) == (file["error"] or file["reason"], file["noise"])
        if file["output"]:
            written = load(f"out/{seen['output']['name']}") * np.uint8(1)
            assert (written.shape, written.dtype) == (
                (seen["height"], seen["width"]),
                seen["output"]["dtype"],
            )
    assert foretold["in/photo.png"]["noise"]["sigma"] == pytest.approx(10, rel=0.15)


def test_a_stack_in_words():
    printed = run("inspect", SAMPLES / "sar/stack.tif", "--sar", "intensity", "--temporal", *QUICK).stdout
    assert "TIFF, 288×288, 4 bands, float32, nodata nan, map grid, EPSG:32631" in printed
    assert printed.count("looks (measured by the neural network), in intensity") == 4
    assert "4 dates filtered together" in printed


def test_each_decision_on_a_product_is_explained():
    save("in/" + HYP3.format("d", "VH"), 10 * np.log10(speckled()[0]) - 35)
    save("in/" + HYP3.format("d", "ls_map"), noisy())
    printed = run("inspect", "in", *QUICK).stdout
    assert "second letter of 'gduned' says that it holds dB" in printed
    assert "Skipped  Its name is that of a HyP3 RTC product's layover and shadow mask" in printed


def test_a_wrong_scale_is_foretold():
    save("in.tif", 10 * np.log10(speckled()[0]) - 35)
    assert "looks like dB" in inspected("in.tif", "--sar", "intensity", status=1)["in.tif"]["reason"]


def test_it_shows_the_series_that_temporal_would_form():
    names = ["in/" + OPERA.format(245714, day, band) for day, band in [(1, "VV"), (2, "VV"), (1, "VH")]]
    for name, plane in zip(names, speckled(3), strict=True):
        save(name, plane)
    first, _, alone = map(inspected("in", "--temporal").get, names)
    assert (first["series"], alone["series"]) == (names[:2], [])
    assert first["product"]["date"] == "2025-04-01T14:16:28"
    assert "no other date" in alone["warnings"][0]


def test_a_long_stack_is_measured_in_part_unless_verbose():
    save("in.tif", np.stack([noisy(32, 32, seed) for seed in range(14)]))
    assert "and 2 more planes" in run("inspect", "in.tif", *QUICK).stdout
    assert "page 1 to page 14: sigma" in run("inspect", "in.tif", "-v", *QUICK).stdout


@pytest.mark.parametrize(
    ("shape", "names"),
    [((6, 1), [" to "]), ((6, 2), [" and 5 other planes"] * 2)],
)
def test_verbose_folds_identical_planes_as_inspect_does(shape, names):
    noise = np.random.default_rng(0).normal(size=(*shape, 48, 48)) * np.reshape(
        [5, 15][: shape[1]], (-1, 1, 1)
    )
    save("in.tif", (100 + noise).astype(np.float32), imagej=True, metadata={"axes": "ZCYX"})
    rows = [line for line in denoise("in.tif", "-o", "out", "-v").splitlines() if line.startswith("  ")]
    *noise_rows, method_row = rows
    assert all(name in row for name, row in zip(names, noise_rows, strict=True))
    assert method_row.startswith("  Method")
    assert "\n".join(rows) in run("inspect", "in.tif", *QUICK).stdout
