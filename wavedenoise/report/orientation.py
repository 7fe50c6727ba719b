"""Turns pictures and windows the way a viewer would, as EXIF's orientation says."""

from dataclasses import dataclass

from PIL import Image

from wavedenoise.io.formats.tiff.exif import orientation_of
from wavedenoise.window import Window


@dataclass(frozen=True, slots=True)
class Orientation:
    """The stored picture is mirrored first, and then transposed."""

    left_right: bool = False
    top_bottom: bool = False
    transposed: bool = False

    @classmethod
    def of(cls, exif: bytes | None) -> "Orientation":
        code = orientation_of(exif)
        return cls(code in (2, 3, 7, 8), code in (3, 4, 6, 7), code in (5, 6, 7, 8))

    def picture(self, picture: Image.Image) -> Image.Image:
        steps = {
            Image.Transpose.FLIP_LEFT_RIGHT: self.left_right,
            Image.Transpose.FLIP_TOP_BOTTOM: self.top_bottom,
            Image.Transpose.TRANSPOSE: self.transposed,
        }
        for step, wanted in steps.items():
            picture = picture.transpose(step) if wanted else picture
        return picture

    def cells(self, rows: list[list[float]]) -> list[list[float]]:
        rows = [row[:: -1 if self.left_right else 1] for row in rows[:: -1 if self.top_bottom else 1]]
        return [list(column) for column in zip(*rows, strict=True)] if self.transposed else rows

    def window(self, window: Window, whole: Window) -> Window:
        top, left, bottom, right = window.top, window.left, window.bottom, window.right
        if self.left_right:
            left, right = whole.width - right, whole.width - left
        if self.top_bottom:
            top, bottom = whole.height - bottom, whole.height - top
        return Window(left, top, right, bottom) if self.transposed else Window(top, left, bottom, right)
