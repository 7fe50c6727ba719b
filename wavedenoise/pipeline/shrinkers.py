"""From a method to the shrinker that carries it out."""

from wavedenoise.config.schema import Method, Recipe
from wavedenoise.shrinkage.protocol import Evidence, Shrinker
from wavedenoise.shrinkage.rules import Learned, Table
from wavedenoise.transforms.catalog import make_transform


def make_shrinker(method: Method, evidence: Evidence) -> Shrinker:
    """For speckled input, pass `method.for_speckle()`."""
    if isinstance(method.shrinkage, Learned):
        _check_transform(method)
        return method.shrinkage.shrinker(evidence)
    # Imported here so that checking a method does not load Numba.
    from wavedenoise.shrinkage.thresholding import Thresholding

    assert method.transform is not None and method.threshold is not None
    transform = make_transform(method.transform, method.wavelet, method.levels, evidence.shape)
    return Thresholding(transform, method.shrinkage, method.threshold, evidence)


def check_method(method: Method) -> str:
    """A digest of the models that the method uses, empty if none. Raises ConfigError if one is unusable."""
    recipes = [method] if method.on_speckle is None else [method, method.on_speckle]
    for recipe in recipes:
        _check_transform(recipe)
    return "+".join(recipe.shrinkage.digest() for recipe in recipes if isinstance(recipe.shrinkage, Learned))


def _check_transform(recipe: Recipe) -> None:
    """A model of tables names its own transform, which the config may only repeat."""
    if isinstance(recipe.shrinkage, Table):
        from wavedenoise.shrinkage.table import check_transform

        check_transform(recipe.shrinkage.model, recipe.transform, recipe.wavelet, recipe.levels)
