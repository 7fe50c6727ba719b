import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """The docs' tests are the longest. If they came last, one worker would finish them alone."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """As the command has, which sets it before NumPy loads. More threads round differently."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public evaluation images, which is not part of the repository."""
    folder = os.environ.get("WAVEDENOISE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("WAVEDENOISE_DATA does not name the folder of evaluation images")
    return Path(folder)
