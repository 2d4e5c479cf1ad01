"""What the kernels take from C, for when they are not compiled; see ``native.pxd``.

Like C's functions, and unlike those of ``math``, these return infinity or NaN instead of raising.
"""

import math
from types import SimpleNamespace

from inma._base.typing import Floats, Integers

Int = int
Floats1 = Floats2 = Floats3 = GivenFloats1 = GivenFloats2 = GivenFloats3 = Floats
Places = Ints1 = Ints2 = Ints3 = GivenInts1 = GivenInts2 = GivenInts3 = Integers
Nest = SimpleNamespace
INFINITY = math.inf


def exp(x: float) -> float:
    return math.inf if x > 709.78 else math.exp(x)


def log(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf if x == 0 else math.nan


def log1p(x: float) -> float:
    return math.log1p(x) if x > -1 else log(1 + x)


def lgamma(x: float) -> float:
    return math.inf if x <= 0 and x == int(x) else math.lgamma(x)


def sqrt(x: float) -> float:
    return math.sqrt(x) if x >= 0 else math.nan
