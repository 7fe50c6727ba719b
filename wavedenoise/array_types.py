"""Names for the array types that cross between layers."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]

SarScale = Literal["intensity", "amplitude", "db"]
Calibration = Literal["sigma0", "beta0", "gamma0"]
SarInput = SarScale | Literal["covariance"]
