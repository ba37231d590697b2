import pytest


@pytest.fixture(scope="module")
def client():
    """Two workers in this process, which start in a moment. Over TCP, whatever travels is pickled."""
    from distributed import Client, LocalCluster

    network = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **network) as local,
        Client(local, set_as_default=False) as connected,
    ):
        yield connected
