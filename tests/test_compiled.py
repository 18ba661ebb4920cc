"""Kernels are cached where they can be, and run where they cannot."""

from pathlib import Path

import numba
from threadpoolctl import threadpool_info, threadpool_limits

from spectjoint.compiled import kernel, serial_blas

SOURCE = "def square(x):\n    return x * x\n"


def test_a_kernel_is_compiled_once_and_then_loaded(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    Path("own.py").write_text(SOURCE)
    namespace = {"__name__": __name__}
    exec(compile(SOURCE, str(Path("own.py").absolute()), "exec"), namespace)
    first, second = (kernel(namespace["square"]) for _ in range(2))
    assert first(3.0) == second(3.0) == 9
    assert [sum(one.stats.cache_hits.values()) for one in (first, second)] == [0, 1]


def test_a_kernel_runs_where_numba_finds_no_place_for_its_cache():
    namespace = {}
    exec(SOURCE, namespace)
    assert kernel(namespace["square"])(3.0) == 9


def test_blas_keeps_one_thread_until_the_last_of_two_overlapping_blocks_ends():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first, second = serial_blas(), serial_blas()
    with threadpool_limits(2, "blas"):
        before = threads()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
