"""Which planes and files the flags join, in files and in arrays."""

import json
from pathlib import PurePath

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import wavedenoise
from tests.batch.helpers import dates, denoise, listing, load, noisy, report, run, save, speckled, statuses
from wavedenoise import ConfigError
from wavedenoise.engine.axes import stacks_of
from wavedenoise.files.sequences import places_of_files

FLAGS = {"T": "temporal", "Z": "volume", "C": "joint_bands"}


def planes(*shape, side=32, seed=0):
    return np.stack([noisy(side, side, seed + i, np.float32) for i in range(np.prod(shape))]).reshape(
        *shape, side, side
    )


def joined(array, **flags):
    return wavedenoise.denoise(array, "ld-ssbs", sigma=10, **flags)


def command(*arguments, **options):
    return report(*arguments, "--sigma", 10, **options)


def close(one, other):
    np.testing.assert_allclose(one, other, atol=0.05)


@pytest.mark.parametrize("letters", ["T", "Z", "C", "TZ", "ZC", "TZC"])
@pytest.mark.parametrize(("kind", "order"), [("imagej", "TZC"), ("ome", "CTZ")])
def test_the_flags_follow_the_file_s_axes(kind, order, letters):
    stack, turned = planes(4, 3, 2), ["TZC".index(letter) for letter in order] + [3, 4]
    save("in.tif", stack.transpose(turned), metadata={"axes": f"{order}YX"}, **{kind: True})
    flags = [f"--{FLAGS[letter].replace('_', '-')}" for letter in letters]
    (file,) = command("in.tif", "-o", "out.tif", *flags).values()
    expected = joined(stack, channel_axis=2, **{FLAGS[letter]: True for letter in letters})
    close(load("out.tif"), expected.transpose(turned))
    method = file["planes"][0]["method"]
    counts = {"T": ("dates", 4), "Z": ("slices", 3), "C": ("joint_bands", 2)}
    assert all(method.get(name) == (n if letter in letters else None) for letter, (name, n) in counts.items())
    assert not file["warnings"]
    (seen,) = json.loads(run("inspect", "in.tif", "-c", "ld-ssbs", "--sigma", 10, "--json", *flags).stdout)[
        "files"
    ]
    assert seen["planes"][0]["method"] == method


@pytest.mark.parametrize("flag", FLAGS.values())
def test_other_axes_are_kept_apart(flag):
    stack, axis = planes(3, 3, 2), list(FLAGS.values()).index(flag)
    changed = stack.copy()
    changed[0, 0, 0] += planes(1, seed=99)[0]
    differs = joined(stack, channel_axis=2, **{flag: True}) != joined(changed, channel_axis=2, **{flag: True})
    expected = np.zeros(stack.shape[:3], bool)
    expected[tuple(slice(None) if at == axis else 0 for at in range(3))] = True
    np.testing.assert_array_equal(differs.any((3, 4)), expected)


@pytest.mark.parametrize("flag", FLAGS.values())
@pytest.mark.parametrize("layout", [{}, {"imagej": True}, {"planarconfig": "separate"}, None])
def test_an_axis_without_a_name_is_what_the_flag_says(flag, layout):
    stack, name = planes(5), "in.npy" if layout is None else "in.tif"
    np.save(name, stack) if layout is None else save(name, stack, **layout)
    command(name, "-o", "out.tif", f"--{flag.replace('_', '-')}")
    close(load("out.tif"), joined(stack, **{flag: True}))


def test_a_named_axis_is_not_taken_for_another():
    save("in.tif", stack := planes(3), metadata={"axes": "TYX"}, ome=True)
    (file,) = command("in.tif", "-o", "out.tif", "--volume").values()
    assert "--volume found no other slice" in file["warnings"][0]
    close(load("out.tif"), joined(stack))


@pytest.mark.parametrize("flag", FLAGS.values())
def test_numbered_files_are_a_stack_in_their_natural_order(flag):
    stack, other = planes(11), planes(2, side=40)
    for index, plane in enumerate(stack):
        save(f"in/a/plane{index}.tif", plane)
    for index, plane in enumerate(other):
        save(f"in/b/plane{index}.tif", plane)
    files = command("in", "-o", "out", f"--{flag.replace('_', '-')}")
    assert len(files["in/a/plane10.tif"]["series"]) == 11
    close([load(f"out/a/plane{index}.tif") for index in range(11)], joined(stack, **{flag: True}))
    close([load(f"out/b/plane{index}.tif") for index in range(2)], joined(other, **{flag: True}))


@pytest.mark.parametrize("flags", [["temporal"], ["volume"], ["temporal", "volume"]])
def test_names_may_give_several_axes(flags):
    stack = planes(3, 4)
    for time, depth in np.ndindex(3, 4):
        save(f"in/cell_z{depth}_t{time}.tif", stack[time, depth])
    command("in", "-o", "out", *(f"--{flag}" for flag in flags))
    result = [[load(f"out/cell_z{depth}_t{time}.tif") for depth in range(4)] for time in range(3)]
    close(result, joined(stack, **dict.fromkeys(flags, True)))


def test_numbered_volumes_are_frames_only_if_asked():
    for time, volume in enumerate(stack := planes(3, 5)):
        save(f"in/{time}.tif", volume)
    assert not command("in", "-o", "apart", "--volume", "--joint-bands")["in/0.tif"]["series"]
    command("in", "-o", "out", "--volume", "--temporal")
    close([load(f"out/{time}.tif") for time in range(3)], joined(stack, volume=True, temporal=True))


def test_the_bands_of_numbered_frames_are_not_frames():
    for time, bands in enumerate(stack := planes(4, 2)):
        save(f"in/{time}.tif", bands, planarconfig="separate")
    command("in", "-o", "out", "--temporal")
    close([load(f"out/{time}.tif") for time in range(4)], joined(stack, channel_axis=1, temporal=True))


def test_colour_frames_whose_noise_is_measured_come_out_as_their_stack_does():
    stack = np.moveaxis(planes(4, 3, side=64), 1, 3).round().astype(np.uint8)
    for index, frame in enumerate(stack):
        save(f"in/{index}.png", frame)
    denoise("in", "-o", "out", "--temporal", "-j", 2)
    expected = wavedenoise.denoise(stack, "ld-ssbs", channel_axis=-1, temporal=True)
    np.testing.assert_array_equal([load(f"out/{index}.png") for index in range(4)], expected)


def test_a_damaged_slice_fails_alone_and_a_second_run_does_nothing():
    for index, plane in enumerate(stack := planes(3, side=64)):
        path = save(f"in/{index}.tif", plane, compression="zlib")
    path.write_bytes(path.read_bytes()[:-3000] + bytes(3000))
    assert statuses(command("in", "-o", "out", "--volume", status=1)) == ["done", "done", "failed"]
    close([load("out/0.tif"), load("out/1.tif")], joined(stack[:2], volume=True))
    kept = dates("out")
    command("in", "-o", "out", "--volume", status=1)
    assert dates("out") == kept
    assert statuses(command("in/0.tif", "in/1.tif", "-o", "out", "--temporal")) == ["done", "done"]


def test_a_window_is_filtered_together_too():
    save("in.tif", stack := planes(3, side=64))
    command("in.tif", "-o", "out.tif", "--volume", "--window", "8,16,40,30", "--method-noise")
    close(load("out.tif"), joined(stack, volume=True)[:, 16:46, 8:48])
    close(load("out.tif") + load("out.residual.tif"), stack[:, 16:46, 8:48])


@pytest.mark.parametrize("flag", ["--volume", "--joint-bands"])
def test_speckle_and_lossless_work_are_refused(flag):
    save("in.tif", speckled(2).astype(np.complex64))
    assert "not for speckle" in denoise("in.tif", "-o", "out", flag, status=1)
    assert "not for speckle" in denoise("in.tif", "-o", "out", flag, "--sar", "db", status=2)
    assert "cannot be lossless" in denoise("in.tif", "-o", "out", flag, "-c", "lossless", status=2)


@pytest.mark.parametrize(
    ("axes", "hint"),
    [
        ("TYX", "--temporal would"),
        ("ZYX", "--volume would"),
        ("CYX", "--joint-bands would"),
        (None, "for slices"),
    ],
)
def test_a_stack_that_would_gain_gets_a_hint(axes, hint):
    layout = {"metadata": {"axes": axes}, "ome": True} if axes else {}
    save("alike.tif", planes(3, side=64), **layout)
    save("unrelated.tif", np.random.default_rng(0).normal(0, 10, (3, 64, 64)).astype(np.float32), **layout)
    files = report("alike.tif", "unrelated.tif", "-o", "out")
    assert hint in "".join(files["alike.tif"]["warnings"])
    assert "alike" not in "".join(files["unrelated.tif"]["warnings"])


def test_an_array_s_names_come_first_and_a_missing_axis_is_refused():
    stack = planes(3, 4)
    labelled = xr.DataArray(stack.swapaxes(0, 1), dims=("z", "time", "y", "x"))
    close(joined(labelled, temporal=True), joined(stack, temporal=True).swapaxes(0, 1))
    with pytest.raises(ConfigError, match="no axis left"):
        joined(stack[0], temporal=True, volume=True)
    with pytest.raises(ConfigError, match="no axis left"):
        joined(labelled[0], volume=True)


@pytest.mark.parametrize(
    ("shape", "flags"), [((70,), ["volume"]), ((3, 2), ["temporal"]), ((2, 3), ["joint_bands"])]
)
def test_dask_arrays_and_threads_give_the_same(shape, flags):
    stack, flags = planes(*shape), dict.fromkeys(flags, True)
    expected = joined(stack, **flags)
    np.testing.assert_array_equal(
        joined(da.from_array(stack, chunks=2 * stack.ndim), **flags).compute(), expected
    )
    np.testing.assert_array_equal(joined(stack, jobs=2, **flags), expected)


def test_speckled_dates_in_an_array_come_out_as_in_a_file():
    save("in.tif", stack := speckled(3))
    denoise("in.tif", "-o", "out.tif", "--sar", "intensity", "--temporal")
    for array in (stack, da.from_array(stack, chunks=1 + stack.shape[1] // 2)):
        result = wavedenoise.denoise(array, "ld-ssbs", sar="intensity", temporal=True)
        np.testing.assert_allclose(result, load("out.tif"), rtol=1e-4)


@pytest.mark.parametrize(
    ("names", "axis", "expected"),
    [
        ("20240115_z0_c0 20240115_z0_c1 20240115_z1_c0 20240115_z1_c1", "depth", [[0, 2], [1, 3]]),
        ("cellZ1C0 cellZ1C1 cellZ2C0 cellZ2C1", "depth", [[0, 2], [1, 3]]),
        ("t1_c1 t1_c2 t2_c1 t2_c2", "depth", []),
        ("cell_c1 cell_c2 cell_c3", "depth", []),
        ("img1_c1 img1_c2 img2_c1 img2_c2", "time", [[0, 2], [1, 3]]),
        ("well1_t1 well1_t2 well2_t1 well2_t2", "time", [[0, 1], [2, 3]]),
        ("n7_t1 n8_t2 n9_t3", "time", [[0, 1, 2]]),
        ("z_1 z_-1 z_0", "depth", [[1, 2, 0]]),
        ("z0.5um z0.25um z1.0um", "depth", [[1, 0, 2]]),
        ("20240102T01 20240101T23 20240101T02", "time", [[2, 1, 0]]),
    ],
)
def test_what_the_numbers_in_names_say(names, axis, expected):
    stacks = stacks_of(places_of_files([PurePath(f"{name}.tif") for name in names.split()], [axis]))
    assert [[stack[index] for index in sorted(stack)] for stack in stacks] == expected


@pytest.mark.parametrize("name", ["{date}/scene.tif", "{date}/B0{band}.tif", "cell_t{date}.tif"])
def test_dates_are_joined_and_not_their_bands_or_slices(name):
    stack = planes(3, 2)
    layout = {"imagej": True, "metadata": {"axes": "ZYX"}} if "cell" in name else {"planarconfig": "separate"}
    for date, band in np.ndindex(3, 2):
        path = "in/" + name.format(date=date, band=band)
        save(path, stack[date, band]) if "band" in name else save(path, stack[date], **layout)
    command("in", "-o", "out", "--temporal")
    result = [load(f"out/{each}") for each in listing("out")]
    close(np.reshape(result, stack.shape), joined(stack, temporal=True))


def test_a_4d_npy_has_an_array_s_axes():
    np.save("in.npy", stack := planes(3, 4))
    command("in.npy", "-o", "out.npy", "--temporal")
    close(np.load("out.npy"), joined(stack, temporal=True))
