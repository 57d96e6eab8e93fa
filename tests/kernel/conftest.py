import pytest

from tests.kernel.guest import booted


@pytest.fixture(scope="session")
def guest(pytestconfig, tmp_path_factory):
    with booted(pytestconfig.getoption("kernel"), tmp_path_factory.mktemp("guest")) as running:
        yield running


def pytest_itemcollected(item):
    if item.get_closest_marker("guest"):
        item.add_marker(pytest.mark.timeout(1800))  # the first may have to build the guest
