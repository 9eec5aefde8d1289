import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from app.host import cores
from app.memory import relax_collector
from tests.recording import Recording
from tests.server import Server

collect_ignore = ["client/windows.py"]  # Importing it, to look for doctests, would change this process.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Run the longest tests on all their cases.")
    parser.addoption("--record", action="store_true", help="Calculate the slow twins' figures again, and save them.")


@pytest.fixture(scope="session")
def thorough(request):
    return request.config.getoption("--thorough")


@pytest.fixture
def recorded(request, thorough):
    return Recording(request.node, live=thorough, saving=request.config.getoption("--record"))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Tests of servers and jobs often wait, and one more process uses that time."""
    return cores() + 1


def pytest_collection():
    relax_collector()


def pytest_collection_finish():
    relax_collector()  # Or each full collection would search every module and every test.


def pytest_collection_modifyitems(config, items):
    """Files with slow tests go first, so that no process is left with one while the others are idle."""
    for item in items:
        if item.get_closest_marker("thorough") and not config.getoption("--thorough"):
            item.add_marker(pytest.mark.skip(reason="it runs only with --thorough"))
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """As in the service, so that sums round alike, and test processes do not fight over cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), workers=1) as running:
        yield running
