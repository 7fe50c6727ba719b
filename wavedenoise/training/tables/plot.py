"""Plots a model's functions: one small graph a subband, laid out as in the paper's Figures 7 to 9."""

import io
import math
from html import escape

import numpy as np
from PIL import Image, ImageDraw

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.learned.tables.model import KNOTS, Tables

_SIDE, _PITCH, _MARGIN, _HEADER = 120, 140, 16, 64
_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#d55e00")
_GUIDE, _INK = "#c8c8c8", "#222222"
_NOISE_SPAN = 6.0
"""The range of the graphs, in σ. Beyond it, a model of noise is close to the identity."""


class _Canvas:
    """Draws each mark both as SVG and, at twice the size, on a picture."""

    def __init__(self, width: int, height: int) -> None:
        self._svg = [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" '
            'font-family="sans-serif" font-size="12"><rect width="100%" height="100%" fill="white"/>'
        ]
        self._picture = Image.new("RGB", (2 * width, 2 * height), "white")
        self._draw = ImageDraw.Draw(self._picture)

    def text(self, x: int, y: int, text: str, colour: str = _INK) -> None:
        self._svg.append(f'<text x="{x}" y="{y}" fill="{colour}">{escape(text)}</text>')
        self._draw.text((2 * x, 2 * y), text, colour, anchor="ls", font_size=24)

    def line(self, xs: Array, ys: Array, colour: str) -> None:
        points = " ".join(map("{:.1f},{:.1f}".format, xs, ys))
        self._svg.append(f'<polyline points="{points}" fill="none" stroke="{colour}"/>')
        self._draw.line(list(zip(2 * xs, 2 * ys, strict=True)), colour, 2)

    def encode(self, suffix: str) -> bytes:
        if suffix.lower() == ".svg":
            return "\n".join([*self._svg, "</svg>\n"]).encode()
        self._picture.save(buffer := io.BytesIO(), "PNG")
        return buffer.getvalue()


def plot_tables(tables: Tables, suffix: str) -> bytes:
    """Return the content of a `.svg` or a `.png` file."""
    count = tables.offsets.shape[1]
    # With its first place left empty, the DCT's grid has one frequency a row and one a column.
    first, columns = (1, math.isqrt(count + 1)) if tables.frame.levels is None else (0, 6)
    canvas = _Canvas(2 * _MARGIN + columns * _PITCH, _HEADER + math.ceil((first + count) / columns) * _PITCH)
    _draw_heading(canvas, tables)
    for index, subband in enumerate(tables.frame.make().subbands):
        row, column = divmod(first + index, columns)
        left, top = _MARGIN + column * _PITCH, _HEADER + row * _PITCH
        _draw_graph(canvas, tables, index, left, top)
        name = subband.name if tables.frame.levels is None else f"{subband.level} {subband.name}"
        canvas.text(left + 4, top + 13, name)
    return canvas.encode(suffix)


def _draw_heading(canvas: _Canvas, tables: Tables) -> None:
    if tables.activities is None:
        span, names = "to the subband's largest coefficients", ["brightness", "colour"]
    else:
        span = f"to {_NOISE_SPAN:g} times the noise's sigma"
        names = [f"activity {value:.2f}" for value in tables.activities if len(tables.activities) > 1]
    title = f"Coefficient out against coefficient in, from 0 {span}. Grey: the identity and zero."
    canvas.text(_MARGIN, 24, title)
    for index, (name, colour) in enumerate(zip(names, _COLOURS, strict=False)):
        canvas.text(_MARGIN + index * _PITCH, 44, name, colour)


def _draw_graph(canvas: _Canvas, tables: Tables, subband: int, left: int, top: int) -> None:
    span = KNOTS[-1] if tables.activities is None else _NOISE_SPAN
    inputs = np.append(KNOTS[span > KNOTS], span)
    curves = inputs + [np.interp(inputs, KNOTS, [0, *offsets]) for offsets in tables.offsets[:, subband]]
    low, high = min(curves.min(), -span / 6), max(curves.max(), span)
    for outputs, colour in (0 * inputs, _GUIDE), (inputs, _GUIDE), *zip(curves, _COLOURS, strict=False):
        canvas.line(left + _SIDE * inputs / span, top + _SIDE * (high - outputs) / (high - low), colour)
