import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of outside data, which this repository does not hold."""
    if not os.environ.get("TWINBOOK_DATA"):
        pytest.skip("needs outside data: set TWINBOOK_DATA to its folder")
    return Path(os.environ["TWINBOOK_DATA"])
