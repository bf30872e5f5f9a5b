"""No state of numba's cache ends a job, or gives it another function's code."""

import errno
import os
import shutil
import sys
from pathlib import Path

import numba
import pytest
from helpers import ROOT, call, python

from fpsphere.jit import cache


def test_the_kernels_cache_follows_the_physics_and_can_be_done_without():
    shutil.copytree(ROOT / "fpsphere", "fpsphere", ignore=shutil.ignore_patterns("__pycache__"))
    Path("fpsphere/sllg/__pycache__").touch()  # so that no folder can be made there, even by root
    env = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    program = (
        "from fpsphere.sllg.compiled import _blocks as f; "
        "print(f.py_func.__qualname__, type(f._cache).__name__)"
    )
    before = call(python("-c", program), env=env).stdout.split()
    with Path("fpsphere/physics/llg.py").open("a") as file:
        file.write("# changed\n")
    assert before[1] == "NullCache"
    assert call(python("-c", program), env=env).stdout.split()[0] != before[0]


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    cache._warn_once.cache_clear()


def kernel():
    """Return the same function with nothing compiled yet, as a new process has it."""

    def triple(x):
        return 3 * x

    return cache.cached()(triple)


def is_loaded(value):
    function = kernel()
    found = function(value)
    assert (found, type(found)) == (3 * value, type(value))
    return bool(function.stats.cache_hits)


def files():
    return sorted(path for path in Path("cache").rglob("*") if path.is_file())


def flipped(content):
    """The bit is in the machine code's file, so the pickle around it still loads."""
    place = content.index(b"ELF" if sys.platform == "linux" else b"triple") + 80
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda old: old[: len(old) // 2], lambda old: old[::-1], flipped],
    ids=["empty", "truncated", "garbage", "one bit"],
)
def test_a_damaged_file_is_compiled_again_and_heals(damage):
    assert not is_loaded(2)
    (path,) = files()
    path.write_bytes(damage(path.read_bytes()))
    assert not is_loaded(2)
    assert is_loaded(2)


def test_writers_that_know_nothing_of_each_other_share_no_file():
    is_loaded(2)
    Path("cache").rename("first")
    is_loaded(0.5)
    shutil.copytree("first", "cache", dirs_exist_ok=True)
    assert is_loaded(2)
    assert is_loaded(0.5)

    one, other = files()
    contents = one.read_bytes(), other.read_bytes()
    one.write_bytes(contents[1])
    other.write_bytes(contents[0])
    assert not is_loaded(2)
    assert not is_loaded(0.5)


def test_each_type_of_cpu_has_its_own_file(monkeypatch):
    is_loaded(2)
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda _: ("another", "", ""))
        assert not is_loaded(2)
        assert is_loaded(2)
    assert is_loaded(2)


def test_code_from_another_numba_is_not_loaded(monkeypatch):
    is_loaded(2)
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert not is_loaded(2)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_cache_that_cannot_be_written_is_named_once(monkeypatch, caplog, number):
    def refuse(path, _):
        path.touch()
        raise OSError(number, "the cause")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert not is_loaded(2)
    assert not is_loaded(2)
    assert caplog.text.count("NUMBA_CACHE_DIR") == caplog.text.count("the cause") == 1
    assert files() == []
