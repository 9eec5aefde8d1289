"""Settings, read from CREDIT_PRICER_* variables."""

import os
from pathlib import Path

from pydantic import Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "credit-pricer"


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CREDIT_PRICER_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(default_factory=_default_data_dir)
    database_url: SecretStr | None = None
    retention_days: float | None = Field(default=None, gt=0)
    drain_seconds: float = Field(default=20.0, ge=0)
    workers: int = Field(default_factory=_default_workers, ge=0)
    inline_seconds: float = Field(default=2.0, ge=0)
    max_seconds: float = Field(default=3600.0, gt=0)
    max_memory_mb: float = Field(default=8000.0, gt=0)
    max_body_mb: float = Field(default=512.0, gt=0)
    max_file_mb: float = Field(default=256.0, gt=0)
    max_open_jobs: int = Field(default=1000, gt=0)
