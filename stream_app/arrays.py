"""Short names for the arrays that every package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.void]  # Records of a structured dtype.
Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]
