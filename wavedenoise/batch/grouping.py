"""Under `--temporal`: which files are dates of one scene."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from wavedenoise.io.grid import Grid, grid_of
from wavedenoise.io.image import Layer
from wavedenoise.pipeline.noise_options import NoiseOptions
from wavedenoise.process.inputs import date_key, open_input
from wavedenoise.process.location import Input

_POLARISATION = re.compile(r"(?<![a-z])[hv]{2}(?![a-z])")


@dataclass
class Grouping:
    """Files are given by the names of their outputs."""

    series: list[list[str]] = field(default_factory=list)
    """A stack, or a file that cannot be opened, is alone in its list."""
    refused: dict[str, str] = field(default_factory=dict)


def group_files(
    inputs: Mapping[str, Input], noise_options: NoiseOptions, check: Callable[[], None]
) -> Grouping:
    """Reads the headers of all of them. `check` is called for each, and may raise."""
    grouping = Grouping()
    kinds: dict[tuple[str | None, tuple[str, ...]], list[tuple[Grid, list[str]]]] = defaultdict(list)
    for name, found in inputs.items():
        check()
        try:
            with open_input(found, noise_options) as opened:
                layers, grid = opened.image.layers, grid_of(opened.image)
                product = opened.product.series if opened.product else None
        except Exception:
            grouping.series.append([name])  # Its job will say what is wrong with it.
            continue
        if _is_stack(layers):
            grouping.series.append([name])
            continue
        grids = kinds[product, tuple(_POLARISATION.findall(found.mirrored.stem.lower()))]
        if names := next((names for other, names in grids if grid.difference(other) is None), None):
            names.append(name)
        else:
            grids.append((grid, [name]))
    for (product, _), grids in kinds.items():
        _settle(
            grouping, sorted(grids, key=lambda item: -len(item[1])), inputs, is_product=product is not None
        )
    return grouping


def _is_stack(layers: Iterable[Layer]) -> bool:
    return max(Counter(map(date_key, layers)).values()) > 1


def _settle(
    grouping: Grouping, grids: list[tuple[Grid, list[str]]], inputs: Mapping[str, Input], *, is_product: bool
) -> None:
    """The commonest grid is the series. A product may have several: not all names tell the track."""
    for rank, (grid, names) in enumerate(grids):
        rival = grids[0] if rank else grids[1] if len(grids) > 1 else None
        if rival is None or len(names) > (1 if is_product else len(rival[1])):
            grouping.series.append(names)
        else:
            error = (
                f"--temporal needs one grid, and it is not on that of {inputs[rival[1][0]].name} "
                f"({grid.difference(rival[0])}): co-register them, or run them apart"
            )
            grouping.refused |= dict.fromkeys(names, error)
