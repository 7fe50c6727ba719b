"""Makes the shrinker that carries out a method."""

from collections.abc import Callable
from typing import Any

from wavedenoise.array_types import Floats
from wavedenoise.config.schema import Method, Recipe
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.shrinkage.rules import Learned, Table
from wavedenoise.transforms.catalog import make_transform
from wavedenoise.window import Window

MakeShrinker = Callable[[Method, PictureStatistics], Shrinker]


class NoShrinkage:
    """The shrinker of a plan that only observes its picture, and so needs no thresholds and no kernels."""

    halo, period, tile = 0, 1, (512, 1024)

    def __init__(self, method: Method, statistics: PictureStatistics) -> None:
        pass

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        return block[inner.index].copy()

    def describe(self) -> dict[str, Any]:
        return {}


def make_shrinker(method: Method, statistics: PictureStatistics) -> Shrinker:
    """Fit a method's shrinker to a picture. For speckled input, pass `method.for_speckle()`."""
    if isinstance(method.shrinkage, Learned):
        _check_transform(method)
        return method.shrinkage.shrinker(statistics)
    # Imported here so that checking a method does not load Numba.
    from wavedenoise.shrinkage.classical.thresholding import Thresholding

    assert method.transform is not None and method.threshold is not None
    transform = make_transform(
        method.transform, method.wavelet, method.levels, statistics.shape, method.boundary
    )
    return Thresholding.fitted(transform, method.shrinkage, method.threshold, statistics)


def check_method(method: Method) -> str:
    """Raise ConfigError if a model of the method is unusable. Return the models' digest, empty if none."""
    recipes = [method] if method.on_speckle is None else [method, method.on_speckle]
    for recipe in recipes:
        _check_transform(recipe)
    return "+".join(recipe.shrinkage.digest() for recipe in recipes if isinstance(recipe.shrinkage, Learned))


def _check_transform(recipe: Recipe) -> None:
    """Raise ConfigError if the config names another transform than its model of tables was trained on."""
    if isinstance(recipe.shrinkage, Table):
        from wavedenoise.shrinkage.learned.tables.model import load_tables

        model = recipe.shrinkage.model
        load_tables(model).frame.require(model, recipe.transform, recipe.wavelet, recipe.levels)
