"""Names for the kinds of array that the solver passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
# A structured array, or one record of it; its dtype is declared beside the code that fills it.
Records: TypeAlias = Any
