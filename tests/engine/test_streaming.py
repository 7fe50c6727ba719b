"""Files go through in strips of rows, and come out as if they had been denoised whole."""

import gc
from pathlib import Path

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import wavedenoise
from tests.batch.helpers import denoise, load, noisy, report, save, scene, speckled
from tests.memory import tracing_memory
from wavedenoise.batch.workers.worker import run_task
from wavedenoise.config.loader import load_method
from wavedenoise.engine import stream
from wavedenoise.files.job import Job, Settings, Setup, Task
from wavedenoise.files.location import Input
from wavedenoise.plans.noise_options import NoiseOptions


@pytest.fixture
def narrow_strips(monkeypatch):
    monkeypatch.setattr(stream, "_ROWS", 48)
    monkeypatch.setattr(stream, "_FEWEST_PIXELS", 1)


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 1}, {"tile": (32, 32), "compression": "zlib"}])
def test_strips_on_any_number_of_threads_equal_the_whole(narrow_strips, jobs, layout):
    ramp = noisy(150, 1100, dtype=np.float32) + np.arange(1100, dtype=np.float32) / 4
    save("in.tif", ramp, **layout)
    denoise("in.tif", "-o", "out.tif", "-j", jobs, "--method-noise")
    np.testing.assert_allclose(load("out.tif"), wavedenoise.denoise(ramp, "ld-ssbs"), atol=2e-3)
    np.testing.assert_allclose(load("out.residual.tif"), ramp - load("out.tif"), atol=1e-4)


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_psnr_and_ssim_are_those_of_the_written_file(narrow_strips, suffix):
    clean = scene(150, 130).round().astype(np.uint8)
    save("in/sub/x.png", noisy(150, 130))
    save("in/unmatched.png")
    save("clean/sub/x.tif", clean)
    files = report("in", "-o", "out", "--reference", "clean", "--format", suffix, "-j", 2)
    metrics, written = files["in/sub/x.png"]["metrics"], load(f"out/sub/x.{suffix}")
    assert metrics["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, written), abs=0.01)
    wang = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    assert metrics["ssim"] == pytest.approx(structural_similarity(clean, written, **wang), abs=1e-3)
    assert files["in/unmatched.png"]["metrics"]["psnr"] is None
    assert "no reference" in files["in/unmatched.png"]["warnings"][-1]


def test_the_ratio_image_is_of_intensities_and_enl_is_measured_where_asked(narrow_strips):
    amplitude = np.sqrt(speckled(2, 100, 90))
    save("in.tif", amplitude)
    [file] = report(
        "in.tif", "-o", "out.tif", "--sar", "amplitude", "--method-noise", "--roi", "4,30,30,40"
    ).values()
    np.testing.assert_allclose(load("out.ratio.tif"), (amplitude / load("out.tif")) ** 2, rtol=1e-4)
    for plane, intensity in zip(file["planes"], amplitude[:, 30:70, 4:34] ** 2, strict=True):
        assert plane["metrics"]["enl_before"] == pytest.approx(
            intensity.mean() ** 2 / intensity.var(), rel=0.01
        )


def test_a_reference_of_another_size_fails_the_file():
    save("in.png"), save("clean.png", noisy(32, 64))
    assert "reference is 64×32" in denoise("in.png", "-o", "out.png", "--reference", "clean.png", status=1)
    assert not Path("out.png").exists()


class Supervisor:
    def __init__(self):
        self.shares = []
        self.threads, self.reserve, self.progress = lambda: 1, lambda _: None, self.shares.append


def peak_memory(names, sar=None, **settings):
    """Of the job itself, in this process; and its reports of progress."""
    here, supervisor, inputs = Path.cwd(), Supervisor(), tuple(Input(Path(), name) for name in names)
    jobs = tuple(Job(found, found.relative, method_noise=True) for found in inputs)
    task = Task(
        Setup(Settings(load_method("fast"), NoiseOptions(sar=sar), **settings), here, here, here),
        jobs,
        inputs * (len(names) > 1),
    )
    gc.freeze()  # As in a worker, so that collecting is quick.
    try:
        with tracing_memory() as peak:
            assert {outcome.record.error for outcome in run_task(task, supervisor)} == {None}
            return peak(), supervisor.shares
    finally:
        gc.unfreeze()


def test_memory_does_not_grow_with_the_scene_and_progress_moves_within_it():
    rows = noisy(512, 4096, dtype=np.uint16)
    save("short.tif", np.tile(rows, (2, 1)))
    save("tall.tif", np.tile(rows, (8, 1)))
    peak_memory([save("first.tif", rows[:64, :64]).name])
    (short, _), (tall, shares) = peak_memory(["short.tif"]), peak_memory(["tall.tif"])
    assert tall < short + rows.nbytes
    assert shares == pytest.approx(np.arange(1, 9) / 8)


def test_progress_moves_while_the_dates_are_averaged_and_after():
    _, shares = peak_memory([save("stack.tif", speckled(2)).name], sar="intensity", axes=("time",))
    assert 0 < shares[0] < shares[1] < shares[2] < shares[3] == pytest.approx(1)


@pytest.mark.parametrize(("temporal", "as_files"), [(False, False), (True, False), (True, True)])
def test_memory_does_not_grow_with_the_number_of_pages_or_dates(temporal, as_files):
    def peak(count):
        stack = speckled(count, 352, 352)
        parts = enumerate(stack if as_files else [stack])
        names = [save(f"{count}-{index}.tif", part).name for index, part in parts]
        return peak_memory(names, sar="intensity", axes=("time",) * temporal, measure=True)[0]

    _, few, many = peak(2), peak(3), peak(7)
    assert (many - few) / 4 < 352 * 352 * 4 / 2  # Each date has a plan, but none of its pixels are kept.


@pytest.mark.parametrize("as_files", [False, True])
def test_memory_does_not_grow_with_the_slices_of_a_volume(as_files):
    def peak(count):
        stack = np.stack([noisy(96, 96, seed, np.float32) for seed in range(count)])
        names = [
            save(f"{count}-{index}.tif", part).name
            for index, part in enumerate(stack if as_files else [stack])
        ]
        return peak_memory(names, axes=("depth",))

    _, (few, _), (many, shares) = peak(2), peak(32), peak(46)
    assert (many - few) / 14 < 96 * 96 * 4 / 2
    assert as_files or shares == sorted(shares)
