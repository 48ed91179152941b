import pytest
from compatibility.stored_home import Installation

from support.cluster import end_batches
from support.daemon import Daemon


@pytest.fixture
def installation(tmp_path):
    """With an empty home."""
    made = Installation(tmp_path)
    with Daemon(made.home, made.work):
        yield made
        end_batches(made.home)


@pytest.fixture
def upgraded(installation):
    """With the home that the release wrote."""
    return installation.unpack()
