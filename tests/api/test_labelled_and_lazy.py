"""xarray and Dask arrays come back as such, with the values that NumPy's would have."""

import pickle
from collections import Counter

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from tests.plans.scenes import as_bytes, fields, noisy_fields, plan_for, speckled_fields
from wavedenoise import InputError, WavedenoiseWarning, denoise, estimate_noise, measure
from wavedenoise.api import lazy
from wavedenoise.config.preset_files import preset_names
from wavedenoise.window import Window

SCENE = noisy_fields(1100, 1250)
SCENE[500:530, 490:600] = np.nan
STACK = np.stack([noisy_fields(64, 80, 10 + 20 * (seed == 5), seed) for seed in range(12)])
RGBA = as_bytes(
    np.stack([*(noisy_fields(700, 90, seed=seed) for seed in range(3)), fields(700, 90) - 70], -1)
)


def test_a_data_array_keeps_its_name_coordinates_and_attributes_and_its_fill():
    values = as_bytes(STACK[:2])
    values[:, :20, :20] = 0
    coordinates = {"time": [3, 4], "y": np.arange(64.0), "spatial_ref": 0}
    given = xr.DataArray(values, coordinates, ("time", "y", "x"), "red", {"_FillValue": 0, "units": "DN"})
    expected = denoise(np.ma.masked_equal(values, 0)).data
    xr.testing.assert_identical(denoise(given), given.copy(data=expected))
    xr.testing.assert_identical(
        denoise(given.transpose("y", "x", "time")).transpose(*given.dims), denoise(given)
    )


def test_dimensions_name_the_channels():
    given, expected = (
        xr.DataArray(RGBA[..., :3], dims=("y", "x", "band")),
        denoise(RGBA[..., :3], channel_axis=-1),
    )
    assert np.array_equal(denoise(given), expected)
    assert np.array_equal(
        denoise(given.transpose("band", ...), channel_axis="band"), np.moveaxis(expected, -1, 0)
    )
    with pytest.raises(InputError, match="y, x, band"):
        denoise(given, channel_axis="colour")
    with pytest.raises(InputError, match="one variable"):
        denoise(given.to_dataset(name="photo"))


@pytest.mark.parametrize(
    ("array", "chunks", "arguments"),
    [
        (SCENE, (300, 411), {}),
        (SCENE, 512, {"config": "ld-ssbs", "fix": ["rows", "hot-pixels"]}),
        (SCENE, 600, {"config": "bayesshrink"}),
        (np.ma.masked_array(SCENE, SCENE > 200, fill_value=-1), 500, {"config": "fast"}),
        (speckled_fields(1100, 300), 256, {"sar": "intensity"}),
        (np.sqrt(speckled_fields()).astype(np.complex64), 50, {}),
        (RGBA, (200, 50, 2), {"channel_axis": -1}),
        (STACK, (5, -1, -1), {}),
        (STACK.reshape(3, 4, 64, 80), (2, 3, 30, 30), {}),
        (np.zeros((0, 20, 20)), 10, {}),
    ],
)
def test_a_dask_array_gives_the_whole_arrays_result_in_its_own_chunks(array, chunks, arguments):
    given = da.from_array(array, chunks)
    result, expected = denoise(given, **arguments), denoise(array, **arguments)
    assert (result.chunks, result.dtype) == (given.chunks, expected.dtype)
    computed = result.compute()
    np.testing.assert_array_equal(np.ma.getdata(computed), np.ma.getdata(expected), strict=True)
    assert getattr(computed, "fill_value", None) == getattr(array, "fill_value", None)
    assert np.array_equal(np.ma.getmaskarray(computed), np.ma.getmaskarray(expected))


def test_the_large_pictures_of_a_stack_are_split_too(monkeypatch):
    monkeypatch.setattr(lazy, "_LARGE_PICTURE", 100)
    stack = STACK.reshape(2, 6, 64, 80)
    assert np.array_equal(denoise(da.from_array(stack, 40)).compute(), denoise(stack))


def counted(array, chunks):
    reads = Counter()

    def note(block, block_id=None):
        reads[block_id] += 1
        return block

    return da.from_array(array, chunks).map_blocks(note, meta=array[:0]), reads


def test_nothing_is_denoised_until_it_is_asked_for_and_noise_is_measured_once(monkeypatch):
    scene, reads = counted(SCENE, 256)
    with monkeypatch.context() as patch:
        patch.setattr("wavedenoise.plans.additive.plan.AdditivePlan.denoise", None)
        result = denoise(scene)
    assert set(reads.values()) == {1}
    monkeypatch.setattr("wavedenoise.plans.additive.measure.estimate_noise", None)
    assert result[:10, :10].compute().std() < 2


def test_a_stack_is_not_read_until_it_is_computed_and_warns_then():
    stack, reads = counted(np.stack([fields()] * 3), (1, -1, -1))
    result = denoise(stack)
    assert not reads
    with pytest.warns(WavedenoiseWarning, match="unchanged"):
        result.compute(scheduler="synchronous")


def test_lazy_arrays_are_measured_as_whole_ones_and_their_noise_is_reused():
    scene, stack = da.from_array(SCENE, 300), da.from_array(STACK, (5, -1, -1))
    assert estimate_noise(scene) == estimate_noise(SCENE)
    assert measure(scene, fields(1100, 1250)) == measure(SCENE, fields(1100, 1250))
    assert np.array_equal(denoise(stack, noise=estimate_noise(stack)).compute(), denoise(STACK))


@pytest.mark.parametrize("preset", preset_names())
@pytest.mark.parametrize("sar", [None, "intensity"])
def test_every_plan_can_be_sent_to_another_process(preset, sar):
    source, plan = plan_for(speckled_fields(64, 64) if sar else noisy_fields(64, 64), preset, sar=sar)
    copy, whole = pickle.loads(pickle.dumps(plan)), Window.whole(source.shape)
    assert np.array_equal(copy.denoise(source, whole).after, plan.denoise(source, whole).after)


def test_one_scene_and_one_stack_spread_over_a_real_cluster():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        for array, chunks, preset in (
            (SCENE, 512, "auto"),
            (SCENE, 512, "ld-ssbs"),
            (STACK, (3, -1, -1), "auto"),
        ):
            result = denoise(xr.DataArray(da.from_array(array, chunks), attrs={"units": "DN"}), preset)
            assert isinstance(result.data, da.Array)
            xr.testing.assert_identical(result.compute(), result.copy(data=denoise(array, preset)))
