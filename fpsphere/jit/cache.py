"""numba's cache, made safe for an upgrade and for an install that cannot be written to."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parent.parent
_COMPILED_FROM = (
    "physics/llg.py",
    "physics/boundary.py",
    "jit/motion.py",
    "jit/vectors.py",
    "sllg/walls.py",
    "sllg/dynamics.py",
)


def cached(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit`, with a cache wherever one can be kept.

    numba only watches the file that a function is in. So the name that it is filed under carries a
    digest of the others.
    """
    digest = hashlib.sha256(b"".join((_PACKAGE / name).read_bytes() for name in _COMPILED_FROM))

    def compiled(function: Any) -> Any:
        function.__qualname__ += f"_{digest.hexdigest()[:12]}"
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # there is no folder to keep it in
            return numba.njit(**options)(function)

    return compiled
