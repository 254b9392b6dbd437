"""Names for the array types that signatures use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Complex = NDArray[Any]  # numpy's stubs lose the precision of complex results
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
