import os

import pytest

from support.cluster import Cluster, end_batches
from support.daemon import Daemon


@pytest.fixture(scope="package")
def shared_cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    return shared_cluster.fill()


@pytest.fixture
def desk(tmp_path):
    """The submitter's home and directory."""
    with Daemon(os.environ["SIMSCHED_HOME"], tmp_path / "work") as own:
        yield own
        end_batches(own.home)
