"""How the planes of an array are measured and planned for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from wavedenoise.api.noise import Measured, Noise, Place, models_for, noise_of_plane, noise_of_stack
from wavedenoise.api.planes import Plane, Planes
from wavedenoise.config.schema import Method
from wavedenoise.engine.record import PlaneRecord
from wavedenoise.engine.remarks import remarks
from wavedenoise.errors import ConfigError, InputError
from wavedenoise.plans.noise_options import NoiseOptions
from wavedenoise.plans.parts import Picture, parts_of
from wavedenoise.plans.plan import measure_picture, plan_of
from wavedenoise.plans.shared_noise import Stack, measured_planes
from wavedenoise.plans.shrinkers import NoShrinkage

Stacks = dict[int, Stack]
"""By their first channel. Empty for a single picture."""


@dataclass(frozen=True)
class Treatment:
    method: Method
    options: NoiseOptions
    noise: Noise | None = None

    @classmethod
    def of(cls, method: Method, options: NoiseOptions, noise: Noise | None) -> Treatment:
        if noise is None:
            return cls(method, options)
        if not isinstance(noise, Noise) or noise._measured is None:
            raise ConfigError("noise takes what estimate_noise returns: give a number as sigma or looks")
        if options.sigma is not None or options.looks is not None:
            raise ConfigError("noise takes the place of sigma and looks: give one of them")
        if options.sar and not noise.sar:
            raise ConfigError("the noise was not measured as speckle: give sar to estimate_noise too")
        return cls(method, replace(options, sar=options.sar or noise.sar), noise)

    def picture(self, plane: Plane, place: Place, shape: tuple[int, ...], stacks: Stacks) -> Picture:
        """`shape` is that of all the planes."""
        options = self.options
        if self.noise is not None:
            if plane.dtype.kind == "c" and not self.noise.sar:
                raise ConfigError("the noise was not measured as speckle, and complex samples are speckled")
            options = replace(options, reused=models_for(self.noise, place, shape, plane.dtype))
        return Picture(plane, self.method, options, stacks.get(place[1]))

    def measure(self, planes: Planes) -> tuple[Noise, list[str]]:
        """The noise, and advice."""
        if not planes.indices:
            raise InputError("the array is empty")
        shape, stacks = planes.values.shape, stacks_of(planes)
        sar = self.options.for_samples(planes.values.dtype).sar
        found, advice = [], list[str]()
        for place, plane in planes:
            pieces = measure_picture(self.picture(plane, place, shape, stacks))
            parts = sorted(parts_of(pieces), key=lambda part: 0 if sar else -part.noise.sample_sigma)
            models = {part.picture.name: part.noise for part in parts}
            found.append(noise_of_plane(Measured(place, shape, plane.dtype, models), sar))
            advice += plan_of(pieces, NoShrinkage).hints
        noise = noise_of_stack(found)
        return noise, advice + ["its texture and its noise are hard to tell apart"] * noise.doubted

    def remarks(self, records: Sequence[PlaneRecord]) -> list[str]:
        """The command's, and one more: an array has no report to show that a given noise changed nothing."""
        said = list(remarks(records, self.method))
        is_asked = self.method.strength and self.options.sigma != 0
        if not said and is_asked and records and all(record.unchanged for record in records):
            return ["left unchanged: check its axes, and that the noise that was given is in its units"]
        return said


def measured_indices(planes: Planes) -> list[tuple[int, ...]]:
    """The indices of the pictures that a stack is measured by. Empty for a single picture."""
    indices = planes.indices
    return [indices[each] for each in measured_planes(len(indices))] if len(indices) > 1 else []


def stacks_of(planes: Planes) -> Stacks:
    by_group = zip(*map(planes.sources, measured_indices(planes)), strict=True)
    return {sources[0].channels.start: Stack(sources) for sources in by_group}
