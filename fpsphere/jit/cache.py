"""numba's cache, made safe for an upgrade, for damaged files and for jobs that compile at once."""

import hashlib
import logging
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from fpsphere.runtime.startup import launched_rank

_PACKAGE = Path(__file__).parent.parent
_COMPILED_FROM = (
    "physics/llg.py",
    "physics/boundary.py",
    "jit/motion.py",
    "jit/vectors.py",
    "pathint/nodes.py",
    "sllg/walls.py",
    "sllg/dynamics.py",
)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cached(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit`, with a cache wherever one can be kept.

    numba only watches the file that a function is in. So the name that it is filed under carries a
    digest of the others.
    """
    digest = hashlib.sha256(b"".join((_PACKAGE / name).read_bytes() for name in _COMPILED_FROM))

    def compiled(function: Any) -> Any:
        function.__qualname__ += f"_{digest.hexdigest()[:12]}"
        dispatcher = numba.njit(**options)(function)
        try:
            dispatcher._cache = _Cache(function)
        except RuntimeError:
            _warn_once("no folder for it can be written to")
        return dispatcher

    return compiled


class _Cache(caching.FunctionCache):
    """numba's cache of one function, with `_Files` as its storage. No fault of it ends a job."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        source = f"{numba.__version__} {self._impl.locator.get_source_stamp()}"
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base, source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return None for an entry that cannot be read. It is then compiled, and saved anew."""
        with suppress(Exception):  # Unpickling can raise an error of any kind.
            # numba's own method first loads all that it needs to compile, which takes 0.1 s.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_once(f"{self.cache_path}: {error.strerror}")


class _Files:
    """One file for each key, which is a signature and a type of CPU. It begins with a checksum.

    numba's own storage has numbered files and an index of them. Two writers can take the same
    number, which leaves the index pointing at code for another signature or CPU. Nor does it check
    what it reads, and damaged machine code can crash the process or compute wrong numbers.
    """

    def __init__(self, folder: Path, stem: str, source: str) -> None:
        self._folder = folder
        self._stem = stem
        self._source = source

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(key, payload):
            return None
        saved_key, data = pickle.loads(payload)
        return data if saved_key == key else None  # Two types can print alike.

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps((key, data))
        path = self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.part")  # Pids repeat among hosts.
        try:
            partial.write_bytes(self._checksum(key, payload) + payload)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(str(key).encode()).hexdigest()
        return self._folder / f"{self._stem}.{digest[:16]}.nbc"

    def _checksum(self, key: Any, payload: bytes) -> bytes:
        """It also covers the file's name and the versions, so that no other entry can pass."""
        return hashlib.sha256(f"{self._source} {self._path(key).name}".encode() + payload).digest()


@cache
def _warn_once(cause: str) -> None:
    if launched_rank() == 0:
        logging.getLogger(__name__).warning(
            f"warning: compiled code cannot be kept ({cause}), so each job compiles it again. Set "
            "NUMBA_CACHE_DIR to a folder with room."
        )
