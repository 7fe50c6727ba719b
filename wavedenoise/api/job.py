"""Measure and denoise an array that is in memory, through the engine that files go through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavedenoise.api.image import ArrayImage, StackIndex
from wavedenoise.api.noise import LayerNoise, Noise, models_for, noise_of_stack
from wavedenoise.api.unpacking import Joining
from wavedenoise.array_types import Array, SarScale
from wavedenoise.config.schema import Method
from wavedenoise.engine.denoising import Denoising, PlanOf, Results
from wavedenoise.engine.finishing import Finishing
from wavedenoise.engine.planning import Stacks, noise_stacks, plan_for, stack_key
from wavedenoise.engine.record import PlaneRecord
from wavedenoise.engine.remarks import remarks, unused_options
from wavedenoise.engine.threads import Threads
from wavedenoise.io.model.image import Layer
from wavedenoise.io.model.protocol import Page, SampleType
from wavedenoise.packing import float_type
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import NoisyPicture, measured_planes, parts_of
from wavedenoise.plans.plan import measure_picture, plan_of
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.shrinkers import NoShrinkage
from wavedenoise.window import Window


@dataclass(frozen=True)
class ArrayJob:
    """An array and how it is to be treated."""

    image: ArrayImage
    method: Method
    options: NoiseOptions
    noise: Noise | None = None
    """What is used in place of measuring."""
    finishing: Finishing | None = None
    joining: Joining | None = None
    stacks: Stacks = field(default_factory=dict)

    @property
    def speckle(self) -> SarScale | None:
        return self.options.for_samples(self.image.values.dtype).sar

    @property
    def result_type(self) -> np.dtype[Any]:
        dtype = np.dtype(np.float32 if self.image.values.dtype.kind == "c" else self.image.values.dtype)
        return float_type(dtype) if self.finishing else dtype

    @property
    def measured_indices(self) -> list[StackIndex]:
        """The indices of the pictures by which the stack's noise is measured."""
        indices = self.image.indices
        return [indices[number] for number in measured_planes(len(indices))] if indices else []

    def with_stacks(self) -> ArrayJob:
        """Have the planes of each channel share their measurement."""
        layers = (layer for index in self.measured_indices for layer in self.image.layers_at(index))
        return replace(self, stacks=noise_stacks((stack_key(layer), layer) for layer in layers))

    def on(self, values: Any, origin: Sequence[int] = ()) -> ArrayJob:
        """Return the same job on another block of the array."""
        return replace(self, image=self.image.block(values, origin))

    def picture(self, layer: Layer) -> NoisyPicture:
        options = self.options.for_samples(layer.dtype)
        if self.noise is not None:
            options = replace(options, reused=models_for(self.noise, layer, self.image.shape))
        return NoisyPicture(layer, self.method, options, self.stacks.get(stack_key(layer)))

    def remarks(self, planes: Sequence[PlaneRecord], layers: Sequence[Layer]) -> list[str]:
        """Warn as the command does, and also if a given noise changed nothing, which no report shows here."""
        said = list(remarks(planes, layers, self.method))
        is_asked = self.method.strength and self.options.sigma != 0
        if not said and is_asked and planes and all(plane.unchanged for plane in planes):
            return ["left unchanged: check its axes, and that the noise that was given is in its units"]
        return said


def measure_noise(job: ArrayJob) -> tuple[Noise, list[str]]:
    """Return the array's noise, and warnings."""
    found, warnings = [], list[str]()
    for _, layer in job.image.layers():
        pieces = measure_picture(job.picture(layer))
        parts = sorted(parts_of(pieces), key=lambda part: 0 if job.speckle else -part.noise.sample_sigma)
        models = {part.picture.name: part.noise for part in parts}
        noisiest, doubted = parts[0].noise, any(part.noise.doubted for part in parts)
        sigma = None if job.speckle else noisiest.sample_sigma
        measured = LayerNoise(layer.position, job.image.shape, layer.dtype, models)
        found.append(Noise(sigma, noisiest.looks, job.speckle, noisiest.estimator, doubted, (), measured))
        warnings += plan_of(pieces, NoShrinkage).hints
    noise = noise_of_stack(found)
    return noise, warnings + ["its texture and its noise are hard to tell apart"] * noise.doubted


def denoise_array(job: ArrayJob, threads: Threads) -> tuple[Array, list[str]]:
    """Return the denoised pictures, and warnings."""
    result, waiting = empty_result(job), dict(enumerate(job.image.layers()))
    planes, layers, warnings = list[PlaneRecord](), list[Layer](), list[str]()

    def denoise(chosen: Sequence[tuple[StackIndex, Layer]], plan: Plan | None = None) -> None:
        results = fill(result, job, chosen, lambda _, layer: plan or plan_for(job.picture(layer)), threads)
        layers.extend(layer for _, layer in chosen)
        planes.extend(results.planes)
        warnings.extend(results.warnings)

    if job.joining:
        from wavedenoise.engine.together import Member, plan_together

        members = [Member(job.picture(layer), job.joining.place(layer)) for _, layer in waiting.values()]
        shapes = set()
        # Each plane is finished as soon as it can be, which frees what it was filtered from.
        for number, planned in plan_together(members, threads, None, runs=job.joining.runs):
            denoise([waiting.pop(number)], planned.plan())
            shapes.add(planned.shape)
            warnings += planned.warnings
        warnings += unused_options(list(job.joining.axes), shapes)
    denoise(list(waiting.values()))
    return result, warnings + job.remarks(planes, layers)


def fill(
    result: Array,
    job: ArrayJob,
    chosen: Sequence[tuple[StackIndex, Layer]],
    plan_of: PlanOf,
    threads: Threads,
    area: Window | None = None,
) -> Results:
    """Denoise the chosen layers, or an area of them, into their places in `result`."""
    image, samples, layers = job.image, np.asarray(result), [layer for _, layer in chosen]
    kind = SampleType(job.result_type, image.nodata, None, image.flags)
    if job.finishing:
        kind = SampleType(job.result_type, float("nan"), None)
    # All the frames have the index 0, and one sample type.
    pages = {each.frame.index: Page(each.frame, kind, each.frame.colour, ()) for each in layers[:1]}
    arrays = [samples[index][layer.samples[0] : layer.samples[-1] + 1] for index, layer in chosen]
    return Denoising(layers, plan_of, pages, job.finishing, {0: area} if area else {}, arrays=arrays).run(
        threads
    )


def empty_result(job: ArrayJob) -> Array:
    """Return an array that holds only what denoising leaves as it is: alpha, the mask and the fill value."""
    values = job.image.values
    result = np.empty_like(np.ma.getdata(values), job.result_type, subok=False)
    if job.image.has_alpha:
        result[..., -1, :, :] = np.ma.getdata(values)[..., -1, :, :].real
    if not np.ma.isMaskedArray(values):
        return result
    # Reading `fill_value` would give 999999 for a default, which small integers cannot hold.
    fill_value = values.fill_value.real if result.dtype != values.dtype else vars(values)["_fill_value"]
    mask = np.ma.getmaskarray(values).copy("K")
    return np.ma.masked_array(result, mask, fill_value=fill_value, hard_mask=values.hardmask)
