import pytest

from support.daemon import Daemon, daemon  # noqa: F401


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One daemon for the tests of a module that leave it as they found it."""
    with Daemon(tmp_path_factory.mktemp("home")) as own:
        yield own
