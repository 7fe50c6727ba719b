"""The public functions on files and folders."""

import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from numpy.typing import DTypeLike

from wavedenoise.api.spelling import errors_with_keywords
from wavedenoise.array_types import Calibration, SarInput, SarScale
from wavedenoise.batch.interruption import current_interruption
from wavedenoise.batch.outputs import OutputPaths
from wavedenoise.batch.pipes import PIPE, Pipes
from wavedenoise.batch.resources import usable_cores
from wavedenoise.batch.settings import (
    Config,
    Flags,
    Rectangle,
    check_limits,
    listed,
    make_method,
    make_regions,
    make_settings,
)
from wavedenoise.batch.watcher import ProgressBar, Watcher
from wavedenoise.engine.record import FileRecord as FileRecord
from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.url import Url, is_folder, location_of
from wavedenoise.messages import Message, Option
from wavedenoise.report.gates import parse_gate
from wavedenoise.report.run import Report
from wavedenoise.report.writers import STANDARD_OUTPUT, check_report_path, write_reports

PathLike = str | os.PathLike[str]


@errors_with_keywords()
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
    window: Rectangle | None = None,
    nodata: Flags = None,
    dtype: DTypeLike | None = None,
    format: str | None = None,
    quality: int | None = None,
    relative_to: PathLike | None = None,
    method_noise: bool = False,
    reference: PathLike | None = None,
    roi: Rectangle | Sequence[Rectangle] = (),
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
    """Denoise files and folders, as `wavedenoise denoise` does.

    Outputs that are up to date are skipped, so a second call resumes the first, or a run of the command.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, folders, zips of SAR products, and URLs. The string "-" is standard input.
    output : path
        A folder that mirrors the inputs. For one input, it may be a file with an image suffix, or "-".
    config, strength, chroma_strength, fix : optional
        The method, as for `denoise`.
    overrides : str or iterable of str, optional
        Changes to keys of the config, such as "levels=3". The command calls this `--set`.
    sigma, sar, looks, nodata, output_scale : optional
        What is known of the noise and the values, as for `denoise`. Known SAR products need no `sar`.
    temporal : bool, optional
        The planes of a stack, or files on one grid, are dates or frames of one scene.
    volume : bool, optional
        The planes of a stack, or numbered files, are slices of one volume.
    joint_bands : bool, optional
        The bands or channels show one scene, and are filtered together.
    calibrate : {"sigma0", "beta0", "gamma0"}, optional
        Turn the counts of a Sentinel-1 product into this backscatter, less the thermal noise.
    keep_thermal_noise : bool, optional
        Calibrate, and subtract nothing.
    bbox : (west, south, east, north), optional
        Denoise only this part, in degrees. A scene that misses it is skipped.
    window : (x, y, width, height), optional
        Denoise only this part, in pixels from the top left.
    dtype : dtype, optional
        The type of the output's samples, if not the input's. Values are kept, and must fit.
    format : str, optional
        The output's format, such as "png" or "cog", if not the input's.
    quality : int, optional
        The quality of a lossy output, from 1 to 100. By default it is very high, or lossless.
    relative_to : path, optional
        In `output`, each input keeps its path from this folder.
    method_noise : bool, optional
        Also write what was removed: NAME.ratio.tif for speckle, or else NAME.residual.tif.
    reference : path, optional
        A clean image, or a folder of them that are matched by relative path and stem, for PSNR and SSIM.
    roi : (x, y, width, height) or a sequence of them, optional
        The windows in which ENL is measured. By default flat ones are found.
    metrics : bool, optional
        False saves the time of measuring, unless another argument needs the figures.
    report : path or iterable of paths, optional
        Reports to write: .json, .csv, .html or .xml (JUnit). The string "-" prints the JSON.
    require : str or iterable of str, optional
        Limits that every file must meet, such as "psnr>=30". Otherwise `exit_status` is 3.
    jobs : int, optional
        The number of cores to use. By default, all that this process may use.
    memory : int, optional
        Start no more files at once than fit in so many bytes. By default, 80 % of what is free.
    timeout : float, optional
        Fail a file that takes more seconds than this.
    scheduler : str, optional
        The address of a trusted Dask cluster that shares the files, to run on.
    overwrite : bool, optional
        Replace whatever is at an output's path, even if it is up to date.
    backup : bool, optional
        When an input's content has changed, keep a numbered copy of its earlier output.
    dry_run : bool, optional
        Report what would be done, and write nothing.
    progress : bool, optional
        Show a bar on standard error.

    Returns
    -------
    Report
        A record of every file. A file that fails raises nothing, so check `exit_status`.

    Raises
    ------
    ConfigError
        The arguments cannot be used. Nothing has been touched.

    Examples
    --------
    >>> import wavedenoise
    >>> report = wavedenoise.denoise_files(
    ...     "sample_images/noisy", "out", reference="sample_images/clean", require="psnr>=25"
    ... )
    >>> report.exit_status, [file.status for file in report.files]
    (0, ['done', 'done'])
    """
    from wavedenoise.batch.run import Request, run_batch

    start, arguments = time.monotonic(), _arguments(inputs)
    gates, reports = [parse_gate(text) for text in listed(require)], [Path(each) for each in listed(report)]
    for path in reports:
        check_report_path(path)
    if output == PIPE and (method_noise or STANDARD_OUTPUT in reports):
        other = Option("method_noise", True) if method_noise else Option("report", "-")
        raise ConfigError(Message(Option("output", "-"), " leaves no room for ", other))
    base = None if relative_to is None else location_of(relative_to)
    if isinstance(base, Path) and not is_folder(base):
        raise ConfigError(Message(Option("relative_to", str(relative_to)), " is not a folder"))
    check_limits(jobs, memory, timeout)
    method, regions = make_method(config, overrides, strength, chroma_strength, fix), make_regions(roi)
    settings = make_settings(
        method,
        sigma=sigma,
        sar=sar,
        looks=looks,
        temporal=temporal,
        volume=volume,
        joint_bands=joint_bands,
        calibrate=calibrate,
        keep_thermal_noise=keep_thermal_noise,
        output_scale=output_scale,
        bbox=bbox,
        window=window,
        nodata=nodata,
        dtype=dtype,
        format=format,
        quality=quality,
    )
    is_measured = bool(metrics or reports or gates or reference or regions)
    settings = replace(settings, method_noise=method_noise, measure=is_measured, regions=regions)
    with Pipes() as pipes:
        paths = pipes.paths(arguments)
        request = Request(
            paths,
            OutputPaths.choose(output, paths, settings.format, pipes),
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
        result = Report(
            run_batch(request, _watcher(progress)),
            settings.method.model_dump(mode="json"),
            () if dry_run else gates,
            time.monotonic() - start,
            interrupted=current_interruption().signal is not None,
            output=request.layout.path,
            dtype=settings.dtype,
        )
        if dry_run:
            return result
        return write_reports(reports, replace(result, errors=pipes.send(result.files)), pipes)


@errors_with_keywords()
def restore_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool | Watcher = False,
) -> Report:
    """Undo the `lossless` preset bit for bit, as `wavedenoise restore` does.

    Parameters
    ----------
    inputs : path or iterable of paths
        Lossless outputs, or folders of them. The string "-" is standard input.
    output : path
        A folder that mirrors the inputs. For one input, it may be a file with an image suffix, or "-".
    jobs : int, optional
        The number of cores to use. By default, all that this process may use.
    overwrite : bool, optional
        Replace a file that is in the way, where otherwise that input fails.
    progress : bool, optional
        Show a bar on standard error.

    Returns
    -------
    Report
        A record of every file. One that was edited after it was denoised fails, so check `exit_status`.

    Raises
    ------
    ConfigError
        The arguments cannot be used. Nothing has been touched.

    Examples
    --------
    >>> import imageio.v3 as iio, wavedenoise
    >>> original = "sample_images/noisy/grey.png"
    >>> wavedenoise.denoise_files(original, "smooth.tif", "lossless").exit_status
    0
    >>> wavedenoise.restore_files("smooth.tif", "back.png").exit_status
    0
    >>> bool((iio.imread("back.png") == iio.imread(original)).all())
    True
    """
    from wavedenoise.batch.restore import run_restore

    check_limits(jobs)
    start, threads = time.monotonic(), jobs or usable_cores()
    with Pipes() as pipes:
        paths = pipes.paths(_arguments(inputs))
        layout = OutputPaths.choose(output, paths, None, pipes)
        records = run_restore(
            paths, layout, _watcher(progress), overwrite=overwrite, threads=threads, piped=pipes.input
        )
        return Report(
            records, seconds=time.monotonic() - start, output=layout.path, errors=pipes.send(records)
        )


def _arguments(inputs: PathLike | Iterable[PathLike]) -> list[PathLike]:
    """List the inputs. A lone one must exist, whereas a missing one among several fails by itself."""
    if isinstance(inputs, str | os.PathLike):
        if inputs != PIPE and not Url.parse(inputs) and not os.path.lexists(inputs):
            raise ConfigError(f"the input {inputs} does not exist")
        return [inputs]
    if hasattr(inputs, "__array__") and getattr(inputs, "ndim", 1) > 1:
        raise ConfigError("the inputs must be paths: for an array, use denoise")
    return list(inputs)


def _watcher(progress: bool | Watcher) -> Watcher:
    return progress if isinstance(progress, Watcher) else ProgressBar() if progress else Watcher()
