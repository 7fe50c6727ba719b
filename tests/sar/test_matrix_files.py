"""Matrices as folders of files, and formed from complex channels."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import wavedenoise
from benchmarks import radar, sentinel1
from benchmarks.polarimetry import entropy_and_alpha, mean_figures, relative_error
from tests.batch.helpers import denoise, listing, report, save, statuses
from tests.published import DOCS, figures_in
from tests.sar.helpers import PLACE, facts, values, write
from wavedenoise.sar.polarimetry import element_names, pauli, to_bands, to_matrices

COVARIANCE, UNFILTERED = ("--sar", "covariance"), ("--strength", "0")
CHANNELS = radar.echo(np.ones((4, 48, 64)), np.random.default_rng(0)).astype(np.complex64)


def outer(*vector):
    vector = np.stack(vector, axis=-1)
    return to_bands(vector[..., None] * vector[..., None, :].conj())


def seen(size=3):
    return to_bands(radar.wishart(radar.covariance_scene(64, size)[0], 4, np.random.default_rng(1))).astype(
        np.float32
    )


def folder(path, pattern, size=3, letter="C"):
    return np.concatenate([values(Path(path, pattern.format(name))) for name in element_names(size, letter)])


@pytest.mark.parametrize("kind", ["tif", "bin", "headerless"])
def test_a_folder_is_filtered_as_the_same_bands_in_one_file_are(kind):
    names, pattern = element_names(3, "T"), "{}.tif" if kind == "tif" else "{}.bin"
    for name, band in zip(names, seen(), strict=True):
        write(
            f"in/T3/{pattern.format(name)}",
            band,
            **{} if kind == "tif" else {"driver": "ENVI", "suffix": "add"},
        )
    for path in Path("in/T3").glob("*.bin.*" if kind == "headerless" else "*.aux.xml"):
        path.unlink()
    Path("in/T3/config.txt").write_text("Nrow\n64\n---------\nNcol\n64\n---------\nPolarCase\nmonostatic\n")
    write("one.tif", seen(), names=names)
    denoise("one.tif", "-o", "filtered.tif")
    assert statuses(report("in", "-o", "out")) == ["done"] and {*listing("in")} <= {*listing("out")}
    np.testing.assert_array_equal(folder("out/T3", pattern, letter="T"), values("filtered.tif"))
    assert statuses(report("in", "-o", "out", "--report", "page.html")) == ["skipped"]
    assert "Double bounce is red" in Path("page.html").read_text(encoding="utf-8")
    denoise(*Path("in/T3").iterdir(), "-o", "part", "--window", "4,8,40,30")
    np.testing.assert_array_equal(folder("part", pattern, letter="T"), values("filtered.tif")[:, 8:38, 4:44])
    assert Path("part/config.txt").read_text().split()[1:5:3] == ["30", "40"]
    denoise("in", "-o", "cog", "--format", "cog")
    assert listing("cog") == ["T3/T3.tif"] and facts("cog/T3/T3.tif", "descriptions") == [tuple(names)]
    changed = Path(f"in/T3/{pattern.format('T33')}")
    shutil.copy(f"in/T3/{pattern.format('T22')}", changed)
    assert statuses(report("in", "-o", "out")) == ["done"]
    changed.unlink()
    assert "only part of a polarimetric matrix" in denoise(
        "in", "-o", "lacking", "--sar", "intensity", status=1
    )


@pytest.mark.parametrize(
    ("given", "inner", "pattern", "size"),
    [("polsarpro", "C3", "{}.bin", 3), ("snap", "slc.data", "{}.img", 2)],
)
def test_the_real_matrices(data, given, inner, pattern, size):
    source = data / "sar_products" / given
    denoise(source, "-o", "out", "-c", "auto")
    assert listing("out") == listing(source)
    before, after = (
        to_matrices(np.nan_to_num(folder(Path(root, inner), pattern, size))) for root in (source, "out")
    )
    assert np.linalg.eigvalsh(after).min() >= 0 and np.array_equal(
        after[..., 0, 0] == 0, before[..., 0, 0] == 0
    )
    assert relative_error(*(each.mean((0, 1), keepdims=True) for each in (after, before))) < 0.03
    assert np.median(abs(np.diff(after[..., 0, 0].real))[before[:, 1:, 0, 0] != 0]) < 0.8 * np.median(
        abs(np.diff(before[..., 0, 0].real))[before[:, 1:, 0, 0] != 0]
    )
    first = Path(inner, pattern.format("C11"))
    assert facts("out" / first, "crs", "transform") == facts(source / first, "crs", "transform")


@pytest.mark.parametrize("looks", [1, 4])
def test_it_beats_the_boxcar_and_refined_lee_without_bias(looks):
    boxcar, lee, (error, entropy, alpha) = mean_figures(looks).values()
    page = (DOCS / "benchmarks.md").read_text("utf-8")
    row = re.search(rf"(?m)^\| `auto` \| {looks} \|((?: [-+.\d]+ \|){{4}})$", page)
    assert [error, error / boxcar[0], entropy, alpha] == figures_in(row[1])
    assert error < lee[0]


def test_the_pauli_parts_of_a_plane_and_of_a_dihedral():
    plane, dihedral = outer(*np.array([[1, 1], [0, 0], [1, -1]])).T
    assert np.allclose(pauli(plane, is_coherency=False), [0, 0, 2]) and np.allclose(
        pauli(dihedral, is_coherency=False), [2, 0, 0]
    )
    assert np.allclose(
        entropy_and_alpha(to_matrices(np.transpose([plane, dihedral]))), [[0, 0], [0, 90]], atol=1e-4
    )


@pytest.mark.parametrize(
    ("names", "vector"),
    [
        (("VH", "VV"), CHANNELS[[1, 0]]),
        (("VV", "HV", "HH"), (CHANNELS[2], 2**0.5 * CHANNELS[1], CHANNELS[0])),
        (("HH", "HV", "VH", "VV"), (CHANNELS[0], (CHANNELS[1] + CHANNELS[2]) / 2**0.5, CHANNELS[3])),
    ],
)
def test_complex_channels_form_the_covariance_as_bands_or_as_files(names, vector):
    write("in/bands.tif", CHANNELS[: len(names)], "complex64", names=names)
    for name, channel in zip(names, CHANNELS, strict=False):
        write(f"in/scene_{name}.tif", channel, "complex64")
    denoise("in", "-o", "out", *COVARIANCE, *UNFILTERED, "--report", "page.html")
    assert listing("out") == ["bands.tif", f"scene_C{len(vector)}.tif"]
    assert Path("page.html").read_text(encoding="utf-8").count("Pauli picture after") == 2
    for path in Path("out").glob("*.tif"):
        np.testing.assert_allclose(values(path), outer(*vector), atol=1e-5)
        assert facts(path, "descriptions", "transform") == [
            tuple(element_names(len(vector))),
            PLACE["transform"],
        ]


def test_the_polarisations_of_an_slc_zip_are_joined():
    for name, channel in zip(("vv", "vh"), CHANNELS, strict=False):
        image = save(sentinel1.annotate("in", (48, 64), name, kind="slc"), channel)
    denoise(sentinel1.zipped(image.parents[1]), "-o", "out", *COVARIANCE, *UNFILTERED)
    (name,) = listing("out")
    assert "-slc-C2-" in name
    np.testing.assert_allclose(values(f"out/{name}"), outer(*CHANNELS[:2]), atol=1e-5)


def test_elements_without_names_as_bands_pages_complex_bands_or_an_array():
    bands, upper = seen(), np.triu_indices(3)
    write("in/bands.tif", bands)
    save("in/pages.tif", bands)
    write("in/complex.tif", np.moveaxis(to_matrices(bands)[..., upper[0], upper[1]], -1, 0), "complex64")
    denoise("in", "-o", "out", *COVARIANCE)
    expected = wavedenoise.denoise(bands, "ld-ssbs", sar="covariance", channel_axis=0)
    for name in listing("out"):
        np.testing.assert_allclose(values(f"out/{name}"), expected, atol=1e-6)


def test_what_can_be_no_matrix_is_refused():
    write("order.tif", seen(2)[[0, 3, 1, 2]])
    write("count.tif", seen(2)[:3])
    write("a_VV.tif", CHANNELS[0], "complex64")
    write("a_VH.tif", CHANNELS[1, :40], "complex64")
    files = report(*sorted(Path().glob("*.tif")), "-o", "out", *COVARIANCE, status=1)
    causes = "is not on the grid of", "needs 2 to 4 complex channels", "in the order C11, C12_real"
    assert all(cause in file["error"] for cause, file in zip(causes, files.values(), strict=True))
    with pytest.raises(wavedenoise.InputError, match="channel_axis"):
        wavedenoise.denoise(seen(), sar="covariance")


def test_a_real_quad_polarised_file_gives_its_mean_covariance(data):
    source = next((data / "sar_products/nisar").glob("calib*"))
    denoise(source, "-o", "out.tif", *COVARIANCE, "-c", "auto")
    with h5py.File(source) as file:
        stored = (
            file[f"science/LSAR/RSLC/swaths/frequencyA/{name}"][()] for name in ("HH", "HV", "VH", "VV")
        )
        hh, hv, vh, vv = (each["r"].astype(float) + 1j * each["i"].astype(float) for each in stored)
    after, before = (
        to_matrices(each.mean((1, 2), keepdims=True))
        for each in (values("out.tif"), outer(hh, (hv + vh) / 2**0.5, vv))
    )
    assert relative_error(after, before) < 0.03
