"""One line for each event, on standard error: JSON, or text for a person at a terminal."""

import logging
import os
import sys
import threading
import time
import traceback
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

from pydantic_core import to_json

from app.problems import encodable
from app.settings import Settings, misspelt_settings

REQUEST_ID: ContextVar[str | None] = ContextVar("request_id", default=None)
_log = logging.getLogger(__name__)


class Log(logging.Handler):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.log_level.upper())
        self._as_text = settings.log_format == "text" or (settings.log_format is None and sys.stderr.isatty())

    def emit(self, record: logging.LogRecord) -> None:
        try:
            fields = {"logger": record.name, "message": encodable(record.getMessage())}
        except Exception:
            self.handleError(record)
            return
        if request_id := REQUEST_ID.get():
            fields["request_id"] = request_id
        if record.exc_info and record.exc_info[1]:
            fields["exception"] = _trace(record.exc_info[1])
        self.write(record.levelname.lower(), fields)

    def write(self, level: str, fields: dict[str, Any]) -> None:
        """Requests are logged here directly: a `LogRecord` would add a tenth to the time of the quickest."""
        now = time.time()
        moment = f"{_second(int(now))}.{int(now % 1 * 1000):03}Z"
        line = _text(moment, level, fields) if self._as_text else to_json({"time": moment, "level": level, **fields})
        with suppress(OSError):  # A full disk must not fail the request.
            os.write(2, line + b"\n")


def configure(settings: Settings) -> None:
    """Send every library's messages to our log. Theirs below a warning are left out."""
    logging.basicConfig(level=logging.WARNING, handlers=[Log(settings)], force=True)
    logging.captureWarnings(True)
    logging.getLogger("app").setLevel(logging.INFO)
    # Python's own hooks write bare text, and the exception's message with it.
    sys.excepthook = lambda _kind, error, _frames: _uncaught(error)
    sys.unraisablehook = lambda event: _uncaught(event.exc_value)
    threading.excepthook = lambda event: _uncaught(event.exc_value)
    for given, meant in misspelt_settings().items():
        _log.warning("%s is not a setting of the server. Did you mean %s?", given, meant)


def _uncaught(error: BaseException | None) -> None:
    if not isinstance(error, KeyboardInterrupt | SystemExit):
        _log.error("An exception was not caught.", exc_info=error)


@lru_cache(maxsize=1)
def _second(since_epoch: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(since_epoch))


def _text(moment: str, level: str, fields: dict[str, Any]) -> bytes:
    rest = (f"{name}={to_json(value).decode()}" for name, value in fields.items() if name not in _SPELT_OUT)
    line = " ".join([moment[11:19], f"{level.upper():7}", fields["message"], *rest])
    return "\n".join(filter(None, [line, fields.get("exception")])).encode()


_SPELT_OUT = ("logger", "message", "exception")


def _trace(error: BaseException) -> str:
    """Give the frames and the type, and not the message, which can quote a request."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    cause = f"{_trace(error.__cause__)}\nwhich caused:\n" if error.__cause__ else ""
    reason = f": {os.strerror(error.errno)}" if isinstance(error, OSError) and isinstance(error.errno, int) else ""
    return encodable(f"{cause}{frames}{type(error).__module__}.{type(error).__qualname__}{reason}")
