"""Plan the planes of a stack with additive noise that are filtered together, a slab at a time."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

from wavedenoise.config.schema import Method
from wavedenoise.engine.axes import reported, shape_of
from wavedenoise.engine.stream import OnProgress, TileWork, strip_rows
from wavedenoise.engine.threads import Parcel, Threads
from wavedenoise.noise.model import NoiseModel
from wavedenoise.plans.additive.plan import AdditivePlan, with_steps
from wavedenoise.plans.parts import NoisyPicture, Part, measured_planes
from wavedenoise.plans.plan import measure_picture, plan_by_parts
from wavedenoise.plans.protocol import Plan
from wavedenoise.plans.shrinkers import make_shrinker
from wavedenoise.plans.stacks.filtering import Slab
from wavedenoise.plans.stacks.planes import Finished, StackPlane
from wavedenoise.plans.stacks.slabs import Index, SlabRun, runs_of
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.source import NewCanvas, Source
from wavedenoise.window import Window


def plan_jointly(
    pictures: Mapping[Index, NoisyPicture],
    extents: Mapping[Index, Window],
    threads: Threads,
    new_canvas: NewCanvas,
    progress: OnProgress,
    axis_runs: Sequence[Sequence[SlabRun]] | None = None,
) -> Iterator[tuple[Index, Plan, bool]]:
    """Yield each picture's index, its plan and whether it shares noise, once its last slab is done.

    A plan's result lies on canvases, which the caller may keep.
    """
    starter = _Starter(pictures, extents, new_canvas)
    slabs = list(product(*(axis_runs or runs_of(starter.shape))))
    waiting = Counter(index for runs in slabs for index in _weights(runs))
    held = dict[Index, tuple[Plan, list[StackPlane]]]()
    lock, done = threading.Lock(), 0.0

    def counted(step: Callable[[], None], share: float) -> None:
        nonlocal done
        step()
        with lock:
            done += share
            progress(min(done, 1))

    def run(steps: Sequence[Callable[[], None]]) -> None:
        share = 1 / (len(slabs) + 1) / max(len(steps), 1)
        threads.run([Parcel(lambda: [partial(counted, step, share) for step in steps])])

    def start(index: Index) -> None:
        held[index] = starter.start(index)

    def starts(number: int) -> list[Callable[[], None]]:
        indices = (index for runs in slabs[number : number + 1] for index in _weights(runs))
        return [partial(start, index) for index in indices if index in pictures and index not in held]

    run(starts(0))
    for number, runs in enumerate(slabs):
        weights = {index: weight for index, weight in _weights(runs).items() if index in pictures}
        slab = Slab({index: held[index][1] for index in weights}, weights, bands=starter.shape[2] > 1)
        # A slab of small planes is one step, so other threads start on the next.
        run([*slab.steps(), *starts(number + 1)])
        waiting.subtract(weights.keys())
        for index in weights:
            if not waiting[index]:
                plan, planes = held.pop(index)
                for plane in planes:
                    plane.release()
                yield index, plan, slab.shares_noise


def _weights(runs: Sequence[SlabRun]) -> dict[Any, float]:
    """Return a slab's share in each plane that it holds, by the plane's index."""
    cells = product(*(enumerate(run.weights.tolist(), run.start) for run in runs))
    return {tuple(at for at, _ in cell): math.prod(weight for _, weight in cell) for cell in cells}


class _Starter:
    """Denoises each picture alone, which is where filtering them together starts from."""

    def __init__(
        self, pictures: Mapping[Index, NoisyPicture], extents: Mapping[Index, Window], new_canvas: NewCanvas
    ) -> None:
        self._pictures, self._extents, self._new_canvas = pictures, extents, new_canvas
        self.shape = shape_of(pictures)
        # Hot pixels and stripes are the sensor's, so a few planes of each band tell.
        places = sorted({index[:2] for index in pictures})
        self._sampled = {places[number] for number in measured_planes(len(places))}
        self._latest: tuple[NoiseModel, Shrinker] | None = None

    def start(self, index: Index) -> tuple[Plan, list[StackPlane]]:
        """Return a picture's plan and its planes. The plan is of use once the slabs have improved them."""
        planes: list[StackPlane] = []

        def plan_of(piece: Part) -> Plan:
            shrinker_of = partial(self._shrinker, piece.noise)
            alone = AdditivePlan(piece, shrinker_of, hints=index[:2] in self._sampled)
            if not alone.assumed_noise.sigma:
                return with_steps(alone, piece)
            own = self._planes(piece.picture, alone, (self._extents[index].top, self._extents[index].left))
            planes.extend(plane for plane in own if plane.spectrum.sigma)
            stars = {"keeps_stars": True} if alone.has_stars else {}
            described = alone.describe()["method"] | stars | reported(self.shape)
            finished = Finished([plane.result for plane in own], described)
            # The slabs of a volume have restored the stars' flux already.
            return with_steps(alone.with_shrinker(finished), piece, restore_stars=self.shape[1] == 1)

        return plan_by_parts(measure_picture(self._pictures[index]), plan_of), planes

    def _shrinker(self, noise: NoiseModel, method: Method, statistics: PictureStatistics) -> Shrinker:
        """Make a shrinker, or reuse the last, whose setting up costs as much as a small plane."""
        latest = self._latest if method.shrinkage.depends_on_noise_alone else None
        if (
            latest
            and latest[0].spectra is noise.spectra
            and latest[0].curve is noise.curve
            and latest[0].map is noise.map
        ):
            return latest[1]
        self._latest = latest = noise, make_shrinker(method, statistics)
        return latest[1]

    def _planes(
        self, picture: NoisyPicture, alone: AdditivePlan, corner: tuple[int, int]
    ) -> list[StackPlane]:
        channels, rows, columns = picture.source.shape
        canvases = [[self._new_canvas((1, rows, columns)) for _ in range(3)] for _ in range(channels)]

        def compute(tile: Window, source: Source) -> None:
            noisy, pilot = alone.in_noise_domain(source, tile)
            for channel, own in enumerate(canvases):
                for canvas, values in zip(own, (noisy, pilot, pilot), strict=True):
                    canvas.write(tile, values[channel, None])

        work = TileWork(alone.tile, compute, [picture.source], alone.margin)
        work.run(Window(0, 0, rows, columns), strip_rows(picture.source), Threads(1))
        return [
            StackPlane(
                picture.name,
                channel,
                alone.assumed_noise,
                noisy,
                pilot,
                result,
                canvases[0][1],
                corner,
                alone.has_stars,
                alone.assumed_noise.spectra[channel].sigma / (alone.noise.spectra[channel].sigma or 1),
                not alone.noise.measured or bool(picture.noise_options.reused),
            )
            for channel, (noisy, pilot, result) in enumerate(canvases)
        ]
