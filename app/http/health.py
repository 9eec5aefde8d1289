"""Liveness and readiness."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.http.errors import problems
from app.http.service import CurrentService
from app.jobs.database import StoreUnavailable
from app.operations.schema import quantity
from app.problems import Refusal

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: Literal["ok"] = Field(description="The process is running.")


class Readiness(BaseModel):
    status: Literal["ready"] = Field(description="The kernels are compiled.")
    store: Literal["ok", "unavailable"] = Field(description="Whether jobs can be accepted.")
    workers: int = quantity("Workers that are alive.", "processes", ge=0)


@router.get("/healthz", operation_id="health")
async def health() -> Health:
    """Checks nothing outside the process."""
    return Health(status="ok")


@router.get("/readyz", operation_id="readiness", responses=problems(503))
def readiness(service: CurrentService) -> Readiness:
    """200 once the kernels are warm. It stays so without a store or workers, since small calculations still work."""
    if not service.warm.is_set():
        raise Refusal(503, "warming_up", "The kernels are being compiled. Only the first start takes long.")
    try:
        return Readiness(status="ready", store="ok", workers=len(service.database.workers(alive=True)))
    except StoreUnavailable:
        return Readiness(status="ready", store="unavailable", workers=0)
