import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of real measured files, which is not part of the project."""
    folder = os.environ.get("SPICELOOP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SPICELOOP_DATA to the folder of measured data")
    return Path(folder).resolve()
