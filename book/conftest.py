"""How nbval runs the chapters."""

import os

# The stored outputs are those of the full cutoffs, without progress bars.
os.environ.update(HTET_QUICK="", HTETLIB_PROGRESS="0")
os.environ.pop("JPY_SESSION_NAME", None)  # which a terminal inside JupyterLab may have


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.config.option.nbval_current_env = True
        collector.config.option.nbval_cell_timeout = 3600
        collector.skip_compare += ("application/papermill.record/image/png",)  # pixels vary by machine
