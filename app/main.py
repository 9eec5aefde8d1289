"""Assemble the application, and serve it."""

import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from types import FrameType
from typing import Any

import uvicorn
from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool
from threadpoolctl import threadpool_limits

from app import VERSION, logs
from app.http import health, jobs, listening, metrics, what_if
from app.http.calculations import add_calculation_routes
from app.http.docs import install_docs
from app.http.errors import install_error_handlers
from app.http.gateway import Gateway
from app.http.pools import ThreadPools
from app.http.service import Service
from app.http.sites import SiteGuard
from app.jobs.database import Database, StoreUnavailable, StoreUnusable
from app.jobs.store import JobStore
from app.jobs.supervisor import Supervisor
from app.memory import relax_collector, release_memory, reuse_freed_memory
from app.settings import Settings
from app.warming import kernels_are_cached, warm_kernels

_DESCRIPTION = """\
Prices credit risk. Open an operation and press **Execute** to run its example.

Rates, probabilities and strikes are decimals; any other unit is in the field's name. Work of more than about two
seconds answers 202 with a job. A refusal is a problem document that names the field and the cause.
"""
# Longer than the 60 s of common load balancers, which must be the side that closes an idle connection.
_KEEP_ALIVE_SECONDS = 75
_log = logging.getLogger(__name__)


def serve(settings: Settings, *, host: str, port: int) -> None:
    reuse_freed_memory()
    logs.configure(settings)
    logs.warn_of_misspelt_settings()
    try:
        Database(settings).close()  # It makes no connection, and checks only the URL's form.
        guard = listening.guard_for(host, settings)
    except (StoreUnusable, listening.CannotListen) as error:
        _log.error("%s", error)
        sys.exit(1)
    # A quick request gives up the interpreter at each kernel, and a large one would keep it for 5 ms every time.
    sys.setswitchinterval(0.0001)
    app = create_app(settings, guard)
    config = uvicorn.Config(
        app,
        host=host,
        port=port,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=round(settings.drain_seconds),
    )
    server = _Server(config, lambda: app.state.drain())
    with suppress(KeyboardInterrupt):
        server.run()
    if server.started:
        os._exit(0)  # Python would wait for any calculation that the drain has cut off.


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, drain: Callable[[], None]) -> None:
        super().__init__(config)
        self._drain = drain

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        for host, port, *_ in (bound.getsockname() for server in self.servers for bound in server.sockets):
            _log.info("Listening on http://%s:%s", f"[{host}]" if ":" in host else host, port)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if self.should_exit and sig == signal.SIGINT:
            os._exit(128 + sig)  # A second Ctrl-C. The workers follow, and give their chunks back.
        super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._drain()
        await super().shutdown(sockets)


def create_app(settings: Settings, guard: SiteGuard | None = None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Any]]:
        threadpool_limits(1)  # Requests run side by side, and one thread each gives the same sums as a worker.
        database = Database(settings)
        store = JobStore(database, max_open_jobs=settings.max_open_jobs)
        service, supervisor = Service(settings, database, store, ThreadPools(settings)), Supervisor(settings, database)

        def drain() -> None:
            _log.info("Draining: requests and chunks under way have %g s to end.", settings.drain_seconds)
            service.draining.set()
            supervisor.drain()

        app.state.drain = drain
        threading.Thread(target=_start_up, args=(service, supervisor), daemon=True).start()
        try:
            yield {"service": service, "metrics": metrics.RequestMetrics()}
        finally:
            service.pools.close()
            await run_in_threadpool(supervisor.stop)
            database.close()

    app = FastAPI(
        title="credit-pricer",
        version=VERSION,
        description=_DESCRIPTION,
        lifespan=lifespan,
        openapi_url=None,
        # FastAPI's own would record exceptions' messages, which can quote a request.
        telemetry={"tracing": False, "metrics": False, "logs": False},
        redirect_slashes=False,
        separate_input_output_schemas=False,
    )
    add_calculation_routes(app)
    for router in (jobs.router, what_if.router, health.router, metrics.router):
        app.include_router(router)
    app.add_middleware(Gateway, guard=guard)
    install_error_handlers(app)
    install_docs(app)
    return app


def _start_up(service: Service, supervisor: Supervisor) -> None:
    if not kernels_are_cached():
        _log.info("Compiling the kernels. This happens once, and takes a few minutes.")
        supervisor.compile_kernels()
    if supervisor.stopping:
        return
    try:
        warm_kernels()
    except Exception:
        _log.exception("The kernels cannot be loaded, so the server stops.")
        os._exit(1)
    try:
        service.database.check_readable()
    except StoreUnavailable as error:
        _log.warning("Jobs are refused until the store can be opened: %s", error)
    release_memory()
    relax_collector()
    service.warm.set()
    _log.info("Ready.")
    supervisor.run()
