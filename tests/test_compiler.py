"""The kernels' cache, with a kernel that is quick to compile."""

import runpy
from pathlib import Path

import numba
import pytest

from rissim import compiler

SOURCE = """
from rissim.compiler import kernel

@kernel
def optimise_phases(x):
    return 2 * x
"""
DAMAGES = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "no checksum": lambda content: content[:-32],
    "zeroed": lambda content: content[:200] + bytes(512) + content[712:],
    "still unpickles": lambda content: content.replace(b"optimise_phases", b"optimise_phasez"),
}


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(compiler, "_CACHE", tmp_path / "cache")
    Path("lbfgs.py").write_text(SOURCE)  # the names that `is_cached` looks for


def compilations():
    """Of two signatures, by a kernel that is defined anew as in another process."""
    double = runpy.run_path("lbfgs.py", run_name="__main__")["optimise_phases"]
    assert (double(4), double(0.25)) == (8, 0.5)
    return double.stats.cache_misses.total()


def cached(ending):
    (path,) = Path("cache").rglob(f"*{ending}")
    return path


@pytest.mark.parametrize("ending", [".nbi", ".1.nbc", ".2.nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_compiled_and_written_again(ending, damage):
    assert compilations() == 2
    path = cached(ending)
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert not compiler.is_cached()
    assert compilations() == 2
    assert compiler.is_cached()
    assert compilations() == 0


def test_the_code_of_another_signature_is_not_run():
    compilations()
    cached(".2.nbc").write_bytes(cached(".1.nbc").read_bytes())
    assert compilations() == 2


@pytest.mark.parametrize("ending", [".nbi", ".1.nbc"])
def test_a_deleted_file_is_written_again(ending):
    compilations()
    cached(ending).unlink()
    assert compilations() > 0
    assert compilations() == 0


def test_files_that_cannot_be_found_for_checking_are_not_loaded(monkeypatch):
    compilations()
    monkeypatch.setattr(numba.core.caching.Cache, "cache_path", "elsewhere")
    assert compilations() == 2


def test_a_numba_without_the_private_cache_caches_nothing(monkeypatch):
    class Dispatcher:
        def enable_caching(self):
            pytest.fail("this cache would not be checked")

    monkeypatch.setattr(numba, "njit", lambda **_: lambda function: Dispatcher())
    assert isinstance(compiler.kernel(abs), Dispatcher)


def test_an_unknown_numba_is_left_unpatched_and_still_caches(monkeypatch):
    monkeypatch.setattr(compiler, "_KNOWS_NUMBA", False)
    assert [compilations(), compilations()] == [2, 0]
    assert compiler.is_cached()
    double = runpy.run_path("lbfgs.py", run_name="__main__")["optimise_phases"]
    assert isinstance(double._cache, numba.core.caching.FunctionCache)
    assert "get_call_template" not in vars(double)
