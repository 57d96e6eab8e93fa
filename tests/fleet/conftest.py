import pytest

from tests.support.fleet import local_etcd


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    with local_etcd(tmp_path_factory.mktemp("etcd")) as running:
        yield running
