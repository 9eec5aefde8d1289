import pytest

from tests.client.proxy import Proxy


@pytest.fixture
def proxy(server):
    with Proxy(server.url) as running:
        yield running
