"""A job as callers see it."""

from datetime import datetime
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

from app.operations.schema import DECIMAL, quantity
from app.problems import Problem

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Claim(NamedTuple):
    """An idempotency key, with a digest of the operation and the validated request that it was sent with."""

    key: str
    digest: str


class Job(BaseModel):
    id: str = Field(description="Names the job in `/v1/jobs/{id}`.")
    operation: str = Field(description="What it calculates, such as `cva/cds`.")
    status: Status = Field(description="The last three are final.")
    progress: float = quantity("The share of the work that is done.", DECIMAL, ge=0, le=1)
    error: Problem | None = Field(description="Why it failed, if it did.")
    created_at: datetime = Field(description="When it was accepted.")

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class JobList(BaseModel):
    items: list[Job] = Field(description="Newest first.")
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page; null on the last.")
