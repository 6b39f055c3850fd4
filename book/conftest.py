"""How nbval runs the chapters."""

import os
from unittest import mock

import pytest
from run import kernel_environment, rank

# The stored outputs are those of the full cutoffs, without progress bars.
os.environ.update(HTET_QUICK="", HTETLIB_PROGRESS="0")
os.environ.pop("JPY_SESSION_NAME", None)  # which a terminal inside JupyterLab may have


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.config.option.nbval_current_env = True
        collector.config.option.nbval_cell_timeout = 3600
        collector.skip_compare += ("application/papermill.record/image/png",)  # pixels vary by machine


def pytest_collection_modifyitems(items):
    """The slowest chapters start first, so that the workers end together."""
    items.sort(key=lambda item: rank(item.path))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    """A chapter's kernel starts here, and gets its worker's share of the cores."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    with mock.patch.dict(os.environ, kernel_environment(workers)):
        return (yield)
