"""Powers of sizes, which daily steps take for every row."""

import numpy as np

from anadrome import Array, Values


def power(sizes: Array, exponent: Values) -> Array:
    """For sizes above 0. NumPy's own can take over twice as long."""
    return np.asarray(np.exp(exponent * np.log(sizes)))
