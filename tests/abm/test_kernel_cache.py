"""The cache of compiled kernels heals itself. A tiny kernel stands in for the engine's."""

import errno
import itertools

import numba
import numpy as np
import pytest

from abm.compiled.jit import kernel, sources


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the kernel anew, as another process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return lambda: kernel("abm.compiled.jit", lambda x: 3 * x)


def compiles(function, argument=14):
    assert function(argument) == 3 * argument
    return not function.stats.cache_hits


def machine_code_zeroed(data):
    at = data.index(b"\x7fELF") + 64 if b"\x7fELF" in data else len(data) // 2
    return data[:at] + bytes(64) + data[at + 64 :]


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "garbage": lambda data: np.random.default_rng(1).bytes(len(data)),
    "zeros within": machine_code_zeroed,
    "another pickle": lambda data: b"\x80\x04K\x01.",
}


@pytest.mark.parametrize(("files", "damage"), list(itertools.product(["*.nbi", "*.nbc", "*.nb?"], DAMAGE)))
def test_a_damaged_cache_is_written_again(fresh, tmp_path, files, damage):
    assert compiles(fresh())
    for path in tmp_path.rglob(files):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert compiles(fresh())
    assert not compiles(fresh())


def test_a_full_disk_costs_only_a_warning_and_leaves_no_wrong_kernel(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert compiles(fresh())
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space left.*NUMBA_CACHE_DIR"):
        patch.setattr("numba.core.caching.IndexDataCacheFile._save_data", full)
        assert compiles(fresh(), 0.5)
    # The new index now gives the integers' file for floats.
    assert compiles(fresh(), 0.5)
    assert not compiles(fresh(), 0.5)


def test_an_edit_to_one_kernel_leaves_the_others_compiled():
    own = {"typed": "thinning.py", "individuals": "members.py", "lanes.fallback": "vector.py"}
    for module, file in own.items():
        names = {path.name for path in sources(f"abm.compiled.{module}")}
        assert names & set(own.values()) == {file} and {"run.py", "program.py", "arithmetic.py"} <= names
