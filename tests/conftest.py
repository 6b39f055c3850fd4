import matplotlib
import pytest
import scipy.linalg  # noqa: F401, which has a BLAS of its own
from hypothesis import settings
from threadpoolctl import threadpool_limits

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread(request):
    """The other workers use the other cores, and BLAS would wait for them. One file tests its threads."""
    with threadpool_limits(None if request.path.name == "test_process.py" else 1, "blas"):
        yield
