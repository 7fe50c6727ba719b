"""The public functions, their result types, and the adapters for xarray and Dask.

What needs the kernels is imported late, so that a run with no work to do is quick.
"""

from wavedenoise.api.arrays import denoise as denoise
from wavedenoise.api.arrays import estimate_noise as estimate_noise
from wavedenoise.api.arrays import measure as measure
from wavedenoise.api.files import denoise_files as denoise_files
from wavedenoise.api.files import restore_files as restore_files
from wavedenoise.api.noise import Noise as Noise
from wavedenoise.engine.record import FileRecord as FileRecord
from wavedenoise.metrics.names import Measurement as Measurement
from wavedenoise.report.run import Report as Report
