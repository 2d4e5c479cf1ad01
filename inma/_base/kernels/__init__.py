"""Loops on plain arrays, which know no model and check no argument.

Each module here is Python with Cython's type annotations. ``tools/build_kernels.py`` compiles every
one that imports ``cython``, and Python prefers the compiled file to the source beside it. Where
there was no C compiler the same source runs as it is, slowly. ``native`` has the types and the
functions of C that they share, and is imported as ``c``. Arrays must be C-contiguous, of float64 or
int64.

Cython infers most local types. ``cython -a`` shows any loop that still holds a Python object. After
each call of a C function that returns no single number, Cython would ask Python whether it raised,
which is slow. ``exceptval(check=False)`` says that it never does.
"""

import sys
import warnings
from importlib.util import find_spec

# Compiled, an import of native from here reads native.pxd. Uncompiled, it must find native.py.
sys.modules[f"cython.cimports.{__name__}"] = sys.modules[__name__]

_spec = find_spec(f"{__name__}.filtering")
COMPILED = _spec is not None and not str(_spec.origin).endswith(".py")

if not COMPILED:
    warnings.warn(
        "inma's loops are not compiled, so it gives the same answers much more slowly. For the "
        "fast version, install a C compiler and then install inma again with pip's options "
        "--force-reinstall --no-deps --no-cache-dir.",
        stacklevel=1,
    )
