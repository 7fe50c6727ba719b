"""The colour tags of wide gamut and HDR, which move between AVIF, HEIC and PNG, and from JPEG XL."""

from dataclasses import dataclass

from wavedenoise.io.formats.metadata.boxes import Box

IDENTITY, BT709, UNSPECIFIED, BT601, BT2020, SRGB = 0, 1, 2, 6, 9, 13
"""Code points of ITU-T H.273."""
HDR_TRANSFERS = 16, 18
"""PQ and HLG."""
COLOUR_TAGS = "the colour tags (wide gamut or HDR)"


@dataclass(frozen=True, kw_only=True)
class Tagged:
    """The base of those formats' details, by which each encoder finds the tags of the others."""

    primaries: int = BT709
    transfer: int = SRGB
    matrix: int | None = None
    """None if the file has no tags."""
    carried: tuple[Box, ...] = ()
    """The light levels and the like, as the boxes of AVIF and HEIC."""

    def needs_tags(self, *, has_profile: bool) -> bool:
        """Tell whether the picture would show in wrong colours without them."""
        is_usual = self.primaries in (BT709, UNSPECIFIED)
        is_usual &= self.transfer in (BT709, UNSPECIFIED, BT601, SRGB)
        return self.transfer in HDR_TRANSFERS or not (is_usual or has_profile)
