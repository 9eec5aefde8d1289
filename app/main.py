"""Assemble the application."""

import logging
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool
from threadpoolctl import threadpool_limits

from app import VERSION
from app.http import health, jobs
from app.http.calculations import calculation_routes
from app.http.docs import install_docs
from app.http.errors import install_error_handlers
from app.http.service import Service
from app.jobs.database import Database, StoreUnavailable
from app.jobs.store import JobStore
from app.jobs.supervisor import Supervisor
from app.memory import relax_collector
from app.operations.catalogue import kernels_are_cached, warm_kernels
from app.settings import Settings

_DESCRIPTION = """\
Prices credit risk. Open an operation and press **Execute** to run its example.

Rates, probabilities and strikes are decimals; any other unit is in the field's name. Work of more than about two
seconds answers 202 with a job. A refusal is a problem document that names the field and the cause.
"""
_log = logging.getLogger(__name__)


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[dict[str, Service]]:
        threadpool_limits(1)  # Requests run side by side, and one thread each gives the same sums as a worker.
        database = Database(settings)
        service = Service(settings, database, JobStore(database, max_open_jobs=settings.max_open_jobs))
        supervisor = Supervisor(settings, database)
        threading.Thread(target=_start_up, args=(service, supervisor), daemon=True).start()
        try:
            yield {"service": service}
        finally:
            await run_in_threadpool(supervisor.stop)
            database.close()

    app = FastAPI(
        title="credit-pricer",
        version=VERSION,
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        separate_input_output_schemas=False,
    )
    for router in (calculation_routes(), jobs.router, health.router):
        app.include_router(router)
    install_error_handlers(app)
    install_docs(app)
    return app


def _start_up(service: Service, supervisor: Supervisor) -> None:
    if not kernels_are_cached():
        _log.info("Compiling the kernels. This happens once, and takes about two minutes.")
        supervisor.compile_kernels()
    if supervisor.stopping:
        return
    warm_kernels()
    try:
        service.database.workers(alive=True)
    except StoreUnavailable as error:
        _log.warning("Jobs are refused until the store can be opened: %s", error)
    relax_collector()
    service.warm.set()
    _log.info("Ready.")
    supervisor.run()
