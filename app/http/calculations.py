"""One POST route for each operation."""

import json
import re
from typing import IO, Annotated

from fastapi import APIRouter, Header, Request, Response
from starlette.concurrency import run_in_threadpool

from app.formats.tables import Origin
from app.http import reports, uploads
from app.http.errors import problems
from app.http.responses import Written
from app.http.service import CurrentService, Service
from app.jobs.documents import spool
from app.jobs.job import Job
from app.operations.calculation import Calculation
from app.operations.catalogue import OPERATIONS
from app.operations.operation import Operation
from app.problems import Refusal

JSON = "application/json"
Prefer = Annotated[str, Header(alias="Prefer", description="`respond-async` asks for a job, however small the work.")]


def calculation_routes() -> APIRouter:
    router = APIRouter(prefix="/v1")
    for operation in OPERATIONS.values():
        _add_route(router, operation)
    return router


def _add_route(router: APIRouter, operation: Operation) -> None:
    examples = {name: {"value": json.loads(file.read_bytes())} for name, file in operation.examples.items()}
    schema = {"$ref": f"#/components/schemas/{operation.request.__name__}"}
    bodies = {JSON: {"schema": schema, "examples": examples}} | uploads.described(operation)

    # The route reads its own body: FastAPI would parse a large one on the event loop, and with no limit.
    @router.post(
        f"/{operation.name}",
        operation_id=re.sub(r"\W", "_", operation.name),
        tags=[operation.name.split("/")[0]],
        summary=operation.summary,
        description=operation.description,
        response_model=operation.result,
        response_description="The result.",
        responses={200: {"content": reports.CONTENT}}
        | {202: {"model": Job, "description": "The work is a stored job. Follow `Location`."}}
        | problems(400, 413, 422, 429, 503),
        openapi_extra={"requestBody": {"required": True, "content": bodies}, "parameters": reports.PARAMETERS},
    )
    async def calculate(request: Request, service: CurrentService, _prefer: Prefer = "") -> Response:
        preferences = re.split(r"[\s,;]+", ",".join(request.headers.getlist("prefer")).lower())
        form, wants_job = reports.wanted(request), "respond-async" in preferences
        try:
            with spool() as body:
                if uploads.is_upload(request):
                    origin = await uploads.read(request, operation, service.settings, body)
                else:
                    origin = Origin()
                    await _read_body(request, service.settings.max_body_mb, body)
                return await run_in_threadpool(_answer, operation, body, origin, form, service, wants_job)
        except OSError as error:
            detail = f"A large request is held in the temporary directory, which cannot be written: {error.strerror}."
            raise Refusal(503, "store_unavailable", detail) from error


def _answer(
    operation: Operation, body: IO[bytes], origin: Origin, form: reports.Form | None, service: Service, wants_job: bool
) -> Response:
    size = body.tell()
    body.seek(0)
    with origin.locating():
        calculation = Calculation(operation, body, warnings=origin.warnings)
        calculation.check_limits(service.settings)
        if not wants_job and calculation.plan.seconds <= service.settings.inline_seconds:
            result = calculation.run()
            return reports.respond(form, operation, body, [result]) if form else Written(result, request_bytes=size)
    job = service.jobs.submit(calculation, body, owner="", claim=None)
    headers = {"Location": f"/v1/jobs/{job.id}", "Retry-After": "1"}
    if wants_job:
        headers["Preference-Applied"] = "respond-async"
    return Written(job.model_dump_json().encode(), 202, headers, size)


async def _read_body(request: Request, limit_mb: float, body: IO[bytes]) -> None:
    def check(size: int) -> None:
        if size > limit_mb * 1e6:
            raise Refusal(413, "body_too_large", f"The body is over {limit_mb:g} MB (CREDIT_PRICER_MAX_BODY_MB).")

    check(int(request.headers.get("content-length", 0)))
    async for piece in request.stream():
        check(body.tell() + len(piece))
        body.write(piece)
