import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("CDS_ALARM_REFERENCE_DATA")
    if not folder:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("CDS_ALARM_REFERENCE_DATA is not set")
    return Path(folder)
