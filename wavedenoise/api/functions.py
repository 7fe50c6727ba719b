"""Every public function. What needs the kernels is imported late, so that a run with no work is quick."""

import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypedDict, TypeVar, Unpack, overload

from numpy.typing import ArrayLike, DTypeLike

from wavedenoise.api.advice import naming_keywords, warn
from wavedenoise.api.noise import Noise
from wavedenoise.array_types import Array, Calibration, SarInput, SarScale
from wavedenoise.batch.interruption import current_interruption
from wavedenoise.batch.outputs import Layout
from wavedenoise.batch.pipes import PIPE, Pipes
from wavedenoise.batch.resources import usable_cores
from wavedenoise.batch.settings import (
    Box,
    Config,
    Flags,
    check_axes,
    check_limits,
    listed,
    make_flags,
    make_method,
    make_regions,
    make_settings,
)
from wavedenoise.batch.watcher import ProgressBar, Watcher
from wavedenoise.engine.axes import axes_of
from wavedenoise.engine.record import FileRecord as FileRecord
from wavedenoise.engine.threads import one_blas_thread
from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.url import Url, is_folder, location_of
from wavedenoise.metrics.measurement import Measurement
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.report.gates import parse_gate
from wavedenoise.report.records import Records
from wavedenoise.report.run import Report
from wavedenoise.report.writers import STANDARD_OUTPUT, check_report_path, write_reports

PathLike = str | os.PathLike[str]


class _DaskCollection(Protocol):
    def __dask_graph__(self) -> Any: ...


_Kept = TypeVar("_Kept", bound=_DaskCollection)
"""A Dask array or an xarray DataArray."""


class _Options(TypedDict, total=False):
    sigma: float | None
    sar: SarInput | None
    looks: float | None
    output_scale: SarScale | None
    channel_axis: int | str | None
    alpha: bool | None
    nodata: Flags
    strength: float | None
    chroma_strength: float | None
    fix: str | Iterable[str]
    temporal: bool
    volume: bool
    joint_bands: bool
    noise: Noise | None
    jobs: int | None


@overload
def denoise(array: _Kept, config: Config = "auto", **options: Unpack[_Options]) -> _Kept: ...
@overload
def denoise(array: ArrayLike, config: Config = "auto", **options: Unpack[_Options]) -> Array: ...
def denoise(
    array: Any,
    config: Config = "auto",
    *,
    sigma: float | None = None,
    sar: SarInput | None = None,
    looks: float | None = None,
    output_scale: SarScale | None = None,
    channel_axis: int | str | None = None,
    alpha: bool | None = None,
    nodata: Flags = None,
    strength: float | None = None,
    chroma_strength: float | None = None,
    fix: str | Iterable[str] = (),
    temporal: bool = False,
    volume: bool = False,
    joint_bands: bool = False,
    noise: Noise | None = None,
    jobs: int | None = 1,
) -> Any:
    """Denoise a picture or a stack of them, as the command does.

    Args:
        array: A NumPy, masked, xarray or Dask array. Rows and columns are the last two axes other than
            `channel_axis`; others index a stack, whose planes share their measurement unless they really
            differ. NaN, infinite and masked values are left as they are and do not spread.
        config: A preset's name, the path of a YAML file, or a mapping of its keys.
        sigma: The standard deviation of white Gaussian noise, in the array's units. Measured by default.
        sar: The scale of speckled values: "intensity", "amplitude" or "db". Complex samples need none.
            "covariance" takes the channels for the real elements of a polarimetric matrix.
        looks: The speckle's number of looks. By default it is measured.
        output_scale: Another scale for a speckled result, which is then floats with NaN where invalid.
        channel_axis: The axis of channels, or the name of that dimension. Three are denoised jointly as
            colour; any other number, one by one.
        alpha: Whether the last channel is alpha, which is kept. By default the fourth of four is, if it
            has no noise.
        nodata: A value, or several, that mark invalid pixels. One that is far from its surroundings and
            repeats exactly is found without this.
        strength: Above 1 smooths more, and below 1 keeps more grain.
        chroma_strength: The same, for colour noise alone.
        fix: Defects to remove too: "hot-pixels", "rows" or "columns".
        temporal: The first axis of the stack is time, and its frames are filtered together.
        volume: The last axis of the stack is depth, and its slices are filtered together.
        joint_bands: The channels, or else the planes on the stack's last axis, are filtered together.
            For all three, the names of an xarray's dimensions come first.
        noise: What `estimate_noise` returned, to be used instead of measuring.
        jobs: The number of threads, or None for all cores. A Dask array leaves that to its scheduler.

    Returns:
        A new array of the same kind, shape and type. Integers are rounded and clipped. Complex samples give
        float32 intensity.

    Raises:
        ConfigError: The config or an argument cannot be used.
        InputError: The array is not a picture, its axes are ambiguous, or its values rule out `sar`.

    Warns:
        WavedenoiseWarning: The array came back unchanged, its noise is in doubt, or it needs an option.
    """
    from wavedenoise.api.eager import denoise_planes
    from wavedenoise.api.radar import for_radar
    from wavedenoise.api.treatment import Treatment
    from wavedenoise.api.unpacking import unpack

    with naming_keywords(), one_blas_thread:
        check_limits(jobs)
        method = make_method(config, (), strength, chroma_strength, fix)
        scale = "intensity" if sar == "covariance" else sar
        treatment = Treatment.of(method, NoiseOptions(sigma, scale, looks, is_matrix=scale != sar), noise)
        planes, repack, advice = unpack(
            array, channel_axis, alpha, treatment.options, flags=make_flags(nodata)
        )
        planes = for_radar(planes, treatment.options, output_scale)
        if axes := axes_of(temporal=temporal, volume=volume, joint_bands=joint_bands):
            from wavedenoise.api.together import Joining

            check_axes(axes, method, treatment.options.for_samples(planes.values.dtype).sar)
            planes = replace(planes, joining=Joining.of(axes, planes.values.shape, planes.names))
        if planes.is_lazy:
            from wavedenoise.api.lazy import denoise_lazily

            result, more = denoise_lazily(planes, treatment)
        else:
            result, more = denoise_planes(planes, treatment, jobs or usable_cores())
    warn([*advice, *more])
    return repack(result)


def estimate_noise(
    array: ArrayLike,
    config: Config = "auto",
    *,
    sar: SarScale | None = None,
    channel_axis: int | str | None = None,
    alpha: bool | None = None,
    nodata: Flags = None,
    fix: str | Iterable[str] = (),
) -> Noise:
    """Measure the noise as `denoise` would, with the same arguments, errors and warnings.

    `denoise(other, noise=result)` then treats another picture as having this noise. Of the config, only
    `estimator` and `fix` bear on the result.
    """
    from wavedenoise.api.treatment import Treatment
    from wavedenoise.api.unpacking import unpack

    with naming_keywords(), one_blas_thread:
        treatment = Treatment(make_method(config, fix=fix), NoiseOptions(sar=sar))
        planes, _, advice = unpack(array, channel_axis, alpha, treatment.options, flags=make_flags(nodata))
        noise, more = treatment.measure(planes)
    warn([*advice, *more])
    return noise


def measure(
    array: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    sar: SarScale | None = None,
    channel_axis: int | str | None = None,
    alpha: bool | None = None,
    roi: Box | Sequence[Box] = (),
    data_range: float | None = None,
) -> Measurement:
    """The PSNR, SSIM and ENL of any picture or stack, as `wavedenoise metrics` gives them.

    Args:
        array: As for `denoise`, like `sar`, `channel_axis` and `alpha`. A short last axis is taken for
            channels without being named.
        reference: The clean picture, of the same shape. PSNR and SSIM need it.
        roi: Windows (x, y, width, height) to measure ENL in. By default flat ones are found.
        data_range: The peak of PSNR and SSIM. By default it follows from the reference's type and values.
    """
    from wavedenoise.api.metrics import measure_array

    with naming_keywords(), one_blas_thread:
        options, regions = NoiseOptions(sar=sar), make_regions(roi)
        return measure_array(array, reference, channel_axis, alpha, options, regions, data_range)


def denoise_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    config: Config = "auto",
    *,
    overrides: str | Iterable[str] = (),
    strength: float | None = None,
    chroma_strength: float | None = None,
    fix: str | Iterable[str] = (),
    sigma: float | None = None,
    sar: SarInput | None = None,
    looks: float | None = None,
    temporal: bool = False,
    volume: bool = False,
    joint_bands: bool = False,
    calibrate: Calibration | None = None,
    keep_thermal_noise: bool = False,
    output_scale: SarScale | None = None,
    bbox: Sequence[float] | None = None,
    window: Box | None = None,
    nodata: Flags = None,
    dtype: DTypeLike | None = None,
    format: str | None = None,
    quality: int | None = None,
    relative_to: PathLike | None = None,
    method_noise: bool = False,
    reference: PathLike | None = None,
    roi: Box | Sequence[Box] = (),
    metrics: bool = True,
    report: PathLike | Iterable[PathLike] = (),
    require: str | Iterable[str] = (),
    jobs: int | None = None,
    memory: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    backup: bool = True,
    dry_run: bool = False,
    progress: bool | Watcher = False,
) -> Report:
    """Do what `wavedenoise denoise` does. Each argument is the option of that name, except as follows.

    Args:
        inputs: Files, folders, SAR products' zips and URLs. The string "-" is standard input.
        output: A folder that mirrors the inputs; or, for one input, a file with an image suffix, or "-".
        overrides: As `--set`, such as "levels=3".
        metrics: False saves the time of measuring, unless another argument needs the figures.
        memory: In bytes.
        backup: False is `--no-backup`.
        progress: Whether to show a bar on standard error.

    Returns:
        A record of every file. A file that fails raises nothing: check `exit_status`.

    Raises:
        ConfigError: The arguments cannot be used. Nothing has been touched.
    """
    from wavedenoise.batch.run import Request, run_batch

    start, arguments = time.monotonic(), _arguments(inputs)
    gates, reports = [parse_gate(text) for text in listed(require)], [Path(each) for each in listed(report)]
    for path in reports:
        check_report_path(path)
    if output == PIPE and (method_noise or STANDARD_OUTPUT in reports):
        raise ConfigError(f"-o - leaves no room for {'--method-noise' if method_noise else '--report -'}")
    base = None if relative_to is None else location_of(relative_to)
    if isinstance(base, Path) and not is_folder(base):
        raise ConfigError(f"--relative-to {relative_to} is not a folder")
    check_limits(jobs, memory, timeout)
    method, regions = make_method(config, overrides, strength, chroma_strength, fix), make_regions(roi)
    settings = replace(
        make_settings(
            method,
            sigma=sigma,
            sar=sar,
            looks=looks,
            temporal=temporal,
            volume=volume,
            joint_bands=joint_bands,
            dtype=dtype,
            format=format,
            calibrate=calibrate,
            keep_thermal_noise=keep_thermal_noise,
            output_scale=output_scale,
            bbox=bbox,
            window=window,
            nodata=nodata,
            quality=quality,
        ),
        method_noise=method_noise,
        measure=bool(metrics or reports or gates or reference or regions),
        regions=regions,
    )
    with Pipes() as pipes:
        paths = pipes.paths(arguments)
        request = Request(
            paths,
            Layout.choose(output, paths, settings.format, pipes),
            settings,
            reference=Path(reference) if reference else None,
            reports=[path for path in reports if path != STANDARD_OUTPUT],
            jobs=jobs,
            memory=memory,
            timeout=timeout,
            scheduler=scheduler,
            overwrite=overwrite,
            backup=backup,
            dry_run=dry_run,
            relative_to=base,
            piped=pipes.input,
        )
        with run_batch(request, _watcher(progress)) as records:
            result = Report(
                Records(records),
                method.model_dump(mode="json"),
                () if dry_run else gates,
                time.monotonic() - start,
                interrupted=current_interruption().signal is not None,
                output=request.layout.path,
                dtype=settings.dtype,
            )
        if dry_run:
            return result
        return write_reports(reports, replace(result, errors=pipes.send(result.files)), pipes)


def restore_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool | Watcher = False,
) -> Report:
    """Do what `wavedenoise restore` does: undo the `lossless` preset, bit for bit.

    The arguments, the result and the errors are as for `denoise_files`.
    """
    from wavedenoise.batch.restore import run_restore

    check_limits(jobs)
    start, threads = time.monotonic(), jobs or usable_cores()
    with Pipes() as pipes:
        paths = pipes.paths(_arguments(inputs))
        layout = Layout.choose(output, paths, None, pipes)
        records = run_restore(
            paths, layout, _watcher(progress), overwrite=overwrite, threads=threads, piped=pipes.input
        )
        return Report(
            records, seconds=time.monotonic() - start, output=layout.path, errors=pipes.send(records)
        )


def _arguments(inputs: PathLike | Iterable[PathLike]) -> list[PathLike]:
    """A missing file among several fails alone, as one that is listed on standard input does."""
    if isinstance(inputs, str | os.PathLike):
        if inputs != PIPE and not Url.parse(inputs) and not os.path.lexists(inputs):
            raise ConfigError(f"the input {inputs} does not exist")
        return [inputs]
    if hasattr(inputs, "__array__") and getattr(inputs, "ndim", 1) > 1:
        raise ConfigError("the inputs must be paths: for an array, use denoise")
    return list(inputs)


def _watcher(progress: bool | Watcher) -> Watcher:
    return progress if isinstance(progress, Watcher) else ProgressBar() if progress else Watcher()
