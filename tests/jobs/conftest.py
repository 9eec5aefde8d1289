from contextlib import closing

import pytest

from app.jobs.database import Database
from app.settings import Settings
from tests.postgres import Postgres


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, tmp_path):
    """The settings that name an empty store."""
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgres" else None
    return {"data_dir": tmp_path / "data"} | ({"database_url": url} if url else {})


@pytest.fixture
def database(store):
    with closing(Database(Settings(**store))) as opened:
        yield opened
