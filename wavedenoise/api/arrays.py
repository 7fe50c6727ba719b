"""The public functions on arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypedDict, TypeVar, Unpack, get_args, overload

import numpy as np
from numpy.typing import ArrayLike

from wavedenoise.api.noise import Noise
from wavedenoise.api.spelling import errors_with_keywords, warn
from wavedenoise.array_types import Array, SarInput, SarScale
from wavedenoise.batch.resources import usable_cores
from wavedenoise.batch.settings import (
    Config,
    Flags,
    Rectangle,
    check_axes,
    check_limits,
    make_flags,
    make_method,
    make_regions,
)
from wavedenoise.engine.axes import axes_of
from wavedenoise.engine.record import FileRecord as FileRecord
from wavedenoise.engine.threads import Threads, one_blas_thread
from wavedenoise.errors import ConfigError, InputError, check_choice
from wavedenoise.metrics.names import Measurement
from wavedenoise.plans.noise_options import NoiseOptions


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
    """Denoise a picture or a stack of pictures.

    The noise is measured first, unless it is given. NaN, infinite and masked values stay, and do not spread.

    Parameters
    ----------
    array : array_like, masked array, xarray.DataArray or Dask array
        Rows and columns are the last two axes other than `channel_axis`. Any others index a stack, whose
        planes share their measurement unless they really differ.
    config : str, path or mapping, optional
        The name of a preset, the path of a YAML file, or a mapping of its keys.
    sigma : float, optional
        The standard deviation of white Gaussian noise, in the array's units. By default it is measured.
    sar : {"intensity", "amplitude", "db", "covariance"}, optional
        The values are speckled, on this scale. Complex samples need none. "covariance" takes the channels
        for the real elements of a polarimetric matrix.
    looks : float, optional
        The speckle's number of looks. By default it is measured.
    output_scale : {"intensity", "amplitude", "db"}, optional
        Another scale for a speckled result, which is then floats with NaN at invalid pixels.
    channel_axis : int or str, optional
        The axis of the channels, or the name of that dimension. Three channels are denoised jointly as
        colour, and any other number one by one.
    alpha : bool, optional
        Whether the last channel is alpha, which is kept. By default the fourth of four is, unless noisy.
    nodata : float or sequence of float, optional
        Values that mark invalid pixels. One that is far from its surroundings is found without this.
    strength : float, optional
        Above 1 smooths more, and below 1 keeps more grain.
    chroma_strength : float, optional
        The same, for colour noise alone. By default it follows `strength`.
    fix : {"hot-pixels", "rows", "columns"} or an iterable of them, optional
        Defects to remove too, along with any stars or stripes that look like them.
    temporal : bool, optional
        Filter the frames together. Time is the stack's first axis, or the dimension of that name.
    volume : bool, optional
        Filter the slices together. Depth is the stack's last axis, or the dimension of that name.
    joint_bands : bool, optional
        Filter the bands together. They are the channels, or else the stack's last axis.
    noise : Noise, optional
        What `estimate_noise` returned, to be used in place of measuring.
    jobs : int or None, optional
        The number of threads, or None for all cores. A Dask array leaves that to its scheduler.

    Returns
    -------
    array
        A new array of the same kind, shape and type. Integers are rounded and clipped. Complex samples give
        float32 intensity. A Dask array stays lazy, and computes to exactly what a NumPy array would give.

    Raises
    ------
    ConfigError
        The config or an argument cannot be used.
    InputError
        The array is not a picture, its axes are ambiguous, or its values rule out `sar`.

    Warns
    -----
    WavedenoiseWarning
        The array came back unchanged, its noise estimate is uncertain, or it seems to need an option.

    Notes
    -----
    The default method shrinks the coefficients of a sliding DCT by small trained networks. The presets of
    classical wavelet shrinkage, which began with [1]_, are listed by `wavedenoise methods`.

    References
    ----------
    .. [1] D. L. Donoho and I. M. Johnstone, "Ideal spatial adaptation by wavelet shrinkage",
           Biometrika 81(3), 1994.

    Examples
    --------
    >>> import numpy as np, wavedenoise
    >>> clean = np.tile(np.linspace(50, 200, 128), (128, 1))
    >>> noisy = np.random.default_rng(0).normal(clean, 10)
    >>> bool((wavedenoise.denoise(noisy) - clean).std() < 2)
    True
    """
    from wavedenoise.api.image import is_dask
    from wavedenoise.api.job import ArrayJob, denoise_array
    from wavedenoise.api.unpacking import Joining, unpack
    from wavedenoise.engine.finishing import Finishing

    with errors_with_keywords(), one_blas_thread():
        check_limits(jobs)
        check_choice("output_scale", output_scale, get_args(SarScale))
        method = make_method(config, (), strength, chroma_strength, fix)
        scale = "intensity" if sar == "covariance" else sar
        options = _with_noise(NoiseOptions(sigma, scale, looks, is_matrix=scale != sar), noise)
        image, repack, warnings = unpack(array, channel_axis, alpha, options, flags=make_flags(nodata))
        job = ArrayJob(image, method, options, noise)
        if noise is not None and job.speckle and not noise.sar:
            raise ConfigError("this array is speckled, and the noise was not: give sar to estimate_noise too")
        if output_scale and output_scale != job.speckle:
            if job.speckle is None or options.is_matrix:
                raise ConfigError("output_scale is for speckled intensity, amplitude or db: give that as sar")
            job = replace(job, finishing=Finishing(job.speckle, output_scale))
        if axes := axes_of(temporal=temporal, volume=volume, joint_bands=joint_bands):
            check_axes(axes, method, job.speckle)
            job = replace(job, joining=Joining.of(axes, image.shape, image.names))
        if is_dask(image.values):
            from wavedenoise.api.lazy import denoise_lazily

            result, more = denoise_lazily(job)
        else:
            result, more = denoise_array(job.with_stacks(), Threads(int(jobs or usable_cores())))
    warn([*warnings, *more])
    return repack(result)


def _with_noise(options: NoiseOptions, noise: Noise | None) -> NoiseOptions:
    """Check an earlier measurement against the other arguments, and take its scale."""
    if noise is None:
        return options
    if not isinstance(noise, Noise) or noise._measured is None:
        raise ConfigError("noise takes what estimate_noise returns: give a number as sigma or looks")
    if options.sigma is not None or options.looks is not None:
        raise ConfigError("noise takes the place of sigma and looks: give one of them")
    return replace(options, sar=options.sar or noise.sar)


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
    """Measure the noise of a picture or a stack, as `denoise` would.

    Parameters
    ----------
    array, channel_axis, alpha, nodata, fix
        As for `denoise`, whose errors and warnings this also gives.
    config : str, path or mapping, optional
        As for `denoise`. Only its keys `estimator` and `fix` bear on the result.
    sar : {"intensity", "amplitude", "db"}, optional
        The values are speckled, on this scale. The result then has `looks` in place of `sigma`.

    Returns
    -------
    Noise
        The measurement. `denoise(other, noise=result)` treats another picture as having this noise.

    Examples
    --------
    >>> import numpy as np, wavedenoise
    >>> noise = wavedenoise.estimate_noise(np.random.default_rng(0).normal(100, 5, (256, 256)))
    >>> round(noise.sigma)
    5
    """
    from wavedenoise.api.job import ArrayJob, measure_noise
    from wavedenoise.api.unpacking import unpack

    with errors_with_keywords(), one_blas_thread():
        method, options = make_method(config, fix=fix), NoiseOptions(sar=sar)
        image, _, warnings = unpack(array, channel_axis, alpha, options, flags=make_flags(nodata))
        if not image.indices:
            raise InputError("the array is empty")
        noise, more = measure_noise(ArrayJob(image, method, options).with_stacks())
    warn([*warnings, *more])
    return noise


def measure(
    array: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    sar: SarScale | None = None,
    channel_axis: int | str | None = None,
    alpha: bool | None = None,
    roi: Rectangle | Sequence[Rectangle] = (),
    data_range: float | None = None,
) -> Measurement:
    """Measure the PSNR, SSIM and ENL of a picture or a stack, as `wavedenoise metrics` does.

    Parameters
    ----------
    array, channel_axis, alpha
        As for `denoise`, except that a short last axis is taken for channels without being named.
    reference : array_like, optional
        The clean picture, of the same shape. PSNR and SSIM need it.
    sar : {"intensity", "amplitude", "db"}, optional
        The values are speckled, on this scale. ENL is then that of their intensity.
    roi : (x, y, width, height) or a sequence of them, optional
        The windows in which ENL is measured. By default flat ones are found.
    data_range : float, optional
        The peak of PSNR and SSIM. By default it follows from the reference's type and values.

    Returns
    -------
    Measurement
        The figures of the whole array, and of each plane of a stack.

    Raises
    ------
    InputError
        The array is empty or is not a picture, or the reference has another shape.

    Examples
    --------
    >>> import numpy as np, wavedenoise
    >>> clean = np.zeros((64, 64))
    >>> round(wavedenoise.measure(clean + 0.1, clean, data_range=1).psnr, 1)
    20.0
    """
    from wavedenoise.api.unpacking import unpack
    from wavedenoise.metrics.fidelity import Reference, references
    from wavedenoise.metrics.meter import measure_planes

    with errors_with_keywords(), one_blas_thread():
        options, regions = NoiseOptions(sar=sar), make_regions(roi)
        if data_range is not None and not 0 < data_range < math.inf:
            raise ConfigError(f"data_range must be a positive number, not {data_range}")
        image = unpack(array, channel_axis, alpha, options, guess=True)[0]
        if not (layers := [layer for _, layer in image.layers()]):
            raise InputError("the array is empty")
        matched: Sequence[Reference | None] = [None] * len(layers)
        if reference is not None:
            clean = unpack(reference, channel_axis, image.has_alpha, options, guess=True)[0]
            if clean.shape != image.shape:
                raise InputError(
                    f"the reference has shape {np.shape(reference)}, and the array {np.shape(array)}"
                )
            matched = references([layer for _, layer in clean.layers()], data_range)
        return measure_planes(layers, options.for_samples(image.values.dtype).sar, matched, regions)
