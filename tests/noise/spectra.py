"""Spectra of known correlation."""

import numpy as np

from wavedenoise.noise.spectrum import FREQUENCIES, Spectrum


def separable(sigma, vertical, horizontal):
    """Make a spectrum from the correlation at lags 1, 2, ... along each axis."""
    return Spectrum(sigma**2 * np.outer(_line_spectrum(vertical), _line_spectrum(horizontal)))


def _line_spectrum(correlation):
    lags = np.arange(1, len(correlation) + 1)
    line = 1 + 2 * np.cos(2 * np.pi * np.outer(FREQUENCIES, lags)) @ np.asarray(correlation, float)
    # Correlations need not be positive definite.
    line = np.maximum(line, 0.02)
    return line / line.mean()
