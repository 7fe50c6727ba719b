"""Read what a file's metadata declares of its pixels, where that changes how they are filtered."""

import re

from wavedenoise.io.model.image import Image, Layer

_PHASE = re.compile(r"(?i)(?!.*(unw|contrast)).*(phase|(?<![a-z])pha(?![a-z]))")
_GPANO = rb"GPano:%s\s*(?:=\s*[\"']|>)\s*([\w.]+)"
"""XMP writes a property as an attribute or as an element."""


def is_panorama(image: Image) -> bool:
    """Tell whether an image is, by its Photo Sphere XMP, a panorama that goes all the way round."""
    xmp, frame = image.metadata.xmp or b"", image.frames[0]
    if b"GPano:" not in xmp or frame.part:
        return False
    projection, width, full_width = (
        found[1] if (found := re.search(_GPANO % name, xmp)) else None
        for name in (b"ProjectionType", b"CroppedAreaImageWidthPixels", b"FullPanoWidthPixels")
    )
    return projection in (b"equirectangular", b"cylindrical") and (width == full_width or not width)


def is_phase(layer: Layer, image: Image) -> bool:
    """Tell whether a band's name, or else its file's, calls it a phase."""
    name = layer.frame.band_names.get(layer.samples[0], image.path.stem)
    return len(layer.samples) == 1 and bool(_PHASE.match(name))
