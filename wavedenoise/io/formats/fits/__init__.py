"""FITS. astropy handles headers and tile compression; plain pixels are read and written a piece at a time."""

from wavedenoise.io.formats.fits.encoder import HOLDS, Encoder
from wavedenoise.io.formats.fits.reader import read

__all__ = ["HOLDS", "Encoder", "read"]
