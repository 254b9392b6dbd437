"""What every test folder shares."""

import os
import sys
from pathlib import Path

import pytest

# Set before numpy loads: the matrices are small, and BLAS threads only slow them down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests share the benchmarks' agents, which are simulated without the package's own code.
sys.path.append(str(Path(__file__).parents[1]))


@pytest.fixture(scope="session")
def recordings() -> Path:
    """The folder of public recordings, which are not part of the project."""
    folder = os.environ.get("IRL_ROS_TEST_DATA")
    if not folder:
        pytest.skip("IRL_ROS_TEST_DATA does not name the folder of public recordings")
    return Path(folder)
