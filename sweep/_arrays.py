"""The types of the arrays that all parts exchange."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Records = NDArray[np.void]
Fields = dict[str, NDArray[Any]]  # variables of a store, by name
