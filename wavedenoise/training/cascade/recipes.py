"""The kinds of cascade that can be trained."""

from dataclasses import dataclass, replace

from wavedenoise.shrinkage.learned.cascade.layout import StageShape

# Stages go from coarse to fine: the stage that reaches furthest runs on the largest margin, and is cheapest.
_STAGES = (
    StageShape(patch=32, width=32, blocks=1),
    StageShape(patch=16, width=64, blocks=3),
    StageShape(patch=8, width=64, blocks=2),
    StageShape(patch=8, width=64, blocks=2, shift=2),
    StageShape(patch=8, width=64, blocks=2),
)
_SPECKLE_STAGES = tuple(
    replace(stage, blocks=blocks, score=score)
    for stage, blocks, score in zip(_STAGES, (1, 2, 2, 2, 1), (0, 0.3, 0.5, 0.7, 0.8), strict=True)
)


@dataclass(frozen=True)
class CascadeRecipe:
    channels: int
    stages: tuple[StageShape, ...]
    batch: int
    white_share: float
    """The share of crops with white Gaussian noise. The others have realistic noise or speckle."""
    camera_share: float = 0.0
    """The share of the others that come from a camera that hides some of its noise in the detail."""
    speckle: bool = False
    offset: int = 0
    """The shift of the patch grids. Patches that straddle JPEG's blocks gain 0.03 dB on camera JPEGs."""
    least_sigma: float = 9
    """The lowest σ of most crops with white noise, in 8-bit grey levels."""


RECIPES = {
    "grey": CascadeRecipe(
        1, (*_STAGES, StageShape(patch=8, width=64, blocks=1, shift=2)), batch=4, white_share=0.75
    ),
    "colour": CascadeRecipe(
        3,
        tuple(replace(stage, turns=stage.patch == 8) for stage in _STAGES),
        batch=3,
        white_share=0.5,
        camera_share=0.5,
        offset=2,
    ),
    "speckle": CascadeRecipe(1, _SPECKLE_STAGES, batch=4, white_share=0, speckle=True),
}
