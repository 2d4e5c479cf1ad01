"""Type names that the whole package shares."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Booleans: TypeAlias = NDArray[np.bool_]

# A number, or an array of them that broadcasts. Formulas are written once for both.
Numeric: TypeAlias = Any

# Parameters by name. To evaluate many parameter points in one go, each value is an array with
# one entry for each point. That axis is always the last.
Values: TypeAlias = dict[str, Numeric]

Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
