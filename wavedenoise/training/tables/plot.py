"""Plots a model's functions: one small graph a subband, laid out as in the paper's Figures 7 to 9."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np
from PIL import Image, ImageDraw

from wavedenoise.shrinkage.learned.tables.model import KNOTS, Tables

_SIDE, _PITCH, _MARGIN, _HEADER = 120, 140, 16, 64
_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#d55e00")
_GUIDE, _INK = "#c8c8c8", "#222222"
_NOISE_SPAN = 6.0
"""The range of the graphs, in σ. Beyond it, a model of noise is close to the identity."""


@dataclass(frozen=True, slots=True)
class _Line:
    points: list[tuple[float, float]]
    colour: str


@dataclass(frozen=True, slots=True)
class _Text:
    x: int
    y: int
    text: str
    colour: str = _INK


def plot_tables(tables: Tables, suffix: str) -> bytes:
    """Return the content of a `.svg` or a `.png` file."""
    count = tables.offsets.shape[1]
    # With its first place left empty, the DCT's grid has one frequency a row and one a column.
    first, columns = (1, math.isqrt(count + 1)) if tables.frame.levels is None else (0, 6)
    size = (2 * _MARGIN + columns * _PITCH, _HEADER + math.ceil((first + count) / columns) * _PITCH)
    marks = list(_heading(tables))
    for index, subband in enumerate(tables.frame.make().subbands):
        row, column = divmod(first + index, columns)
        left, top = _MARGIN + column * _PITCH, _HEADER + row * _PITCH
        name = subband.name if tables.frame.levels is None else f"{subband.level} {subband.name}"
        marks += [*_graph(tables, index, left, top), _Text(left + 4, top + 13, name)]
    return _as_svg(marks, size) if suffix.lower() == ".svg" else _as_png(marks, size)


def _heading(tables: Tables) -> Iterator[_Line | _Text]:
    if tables.activities is None:
        span, names = "to the subband's largest coefficients", ["brightness", "colour"]
    else:
        span = f"to {_NOISE_SPAN:g} times the noise's sigma"
        names = [f"activity {value:.2f}" for value in tables.activities if len(tables.activities) > 1]
    yield _Text(
        _MARGIN, 24, f"Coefficient out against coefficient in, from 0 {span}. Grey: the identity and zero."
    )
    for index, (name, colour) in enumerate(zip(names, _COLOURS, strict=False)):
        yield _Text(_MARGIN + index * _PITCH, 44, name, colour)


def _graph(tables: Tables, subband: int, left: int, top: int) -> Iterator[_Line]:
    span = KNOTS[-1] if tables.activities is None else _NOISE_SPAN
    inputs = np.append(KNOTS[span > KNOTS], span)
    curves = inputs + [np.interp(inputs, KNOTS, [0, *offsets]) for offsets in tables.offsets[:, subband]]
    low, high = min(curves.min(), -span / 6), max(curves.max(), span)
    lines = [(0 * inputs, _GUIDE), (inputs, _GUIDE), *zip(curves, _COLOURS, strict=False)]
    for outputs, colour in lines:
        xs, ys = left + _SIDE * inputs / span, top + _SIDE * (high - outputs) / (high - low)
        yield _Line(list(zip(xs.tolist(), ys.tolist(), strict=True)), colour)


def _as_svg(marks: list[_Line | _Text], size: tuple[int, int]) -> bytes:
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size[0]} {size[1]}" font-family="sans-serif" '
        'font-size="12"><rect width="100%" height="100%" fill="white"/>'
    ]
    for mark in marks:
        if isinstance(mark, _Text):
            parts.append(f'<text x="{mark.x}" y="{mark.y}" fill="{mark.colour}">{escape(mark.text)}</text>')
        else:
            points = " ".join(f"{x:.1f},{y:.1f}" for x, y in mark.points)
            parts.append(f'<polyline points="{points}" fill="none" stroke="{mark.colour}"/>')
    return "\n".join([*parts, "</svg>\n"]).encode()


def _as_png(marks: list[_Line | _Text], size: tuple[int, int], zoom: int = 2) -> bytes:
    picture = Image.new("RGB", (size[0] * zoom, size[1] * zoom), "white")
    draw = ImageDraw.Draw(picture)
    for mark in marks:
        if isinstance(mark, _Text):
            draw.text(
                (mark.x * zoom, mark.y * zoom), mark.text, mark.colour, anchor="ls", font_size=12 * zoom
            )
        else:
            draw.line([(x * zoom, y * zoom) for x, y in mark.points], mark.colour, zoom)
    buffer = io.BytesIO()
    picture.save(buffer, "PNG")
    return buffer.getvalue()
