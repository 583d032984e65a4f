import os

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores


def pytest_sessionstart(session):
    """Compile once, before parallel workers would each do so."""
    if not hasattr(session.config, "workerinput"):
        import making
        import rissim
        from rissim.solvers.joint.precompile import second_core

        with second_core() as finish_compiling:
            finish_compiling()
        rissim.simulate(making.small())
        rissim.solve(making.problem(users=1), "paper")
        rissim.solve(making.problem(users=6, min_rate_bps=4e6))


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Studies and planners start worker processes and make many runs, so they count as slow."""
    for item in items:
        if item.path.parent.name in ("experiments", "planning"):
            item.add_marker(pytest.mark.slow)
