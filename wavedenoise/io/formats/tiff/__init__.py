"""TIFF and BigTIFF, with GeoTIFF, ImageJ and OME."""

from wavedenoise.io.formats.metadata.exif import sound_exif
from wavedenoise.io.formats.tiff.encoder import Encoder
from wavedenoise.io.formats.tiff.reader import read
from wavedenoise.io.model.pictures import has_whole_bits
from wavedenoise.io.model.protocol import Holds

__all__ = ["HOLDS", "Encoder", "read"]

HOLDS = Holds(
    dtypes=None,
    alpha=True,
    pages="any",
    metadata=("icc", "exif", "xmp", "dpi", "georeferencing", "sampling"),
    palette=True,
    peak=has_whole_bits,
    exif=sound_exif,
)
