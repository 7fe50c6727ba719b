"""Choose the plan for a layer that is denoised on its own, and the layers that share its measurement."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from wavedenoise.io.model.image import Layer
from wavedenoise.plans.parts import NoisyPicture, Stack
from wavedenoise.plans.plan import make_plan
from wavedenoise.plans.protocol import Plan
from wavedenoise.source import Source

Stacks = dict[Hashable, Stack]


def plan_for(picture: NoisyPicture) -> Plan:
    """Measure a picture's noise, and return the plan that carries out its method."""
    if picture.method.lossless:
        # Imported here so that other methods do not wait for SciPy.
        from wavedenoise.plans.lossless.plan import LosslessPlan

        return LosslessPlan(picture)
    return make_plan(picture)


def stack_key(layer: Layer) -> Hashable:
    """Return a key that is equal for the slices and the frames of one channel."""
    return layer.position.channel, layer.samples, layer.shape, layer.dtype


def noise_stacks(keyed: Iterable[tuple[Hashable, Source]]) -> Stacks:
    """Group the sources that have one key, to measure their noise together. A lone source is left out."""
    groups = defaultdict(list)
    for key, source in keyed:
        groups[key].append(source)
    return {key: Stack(sources) for key, sources in groups.items() if len(sources) > 1}
