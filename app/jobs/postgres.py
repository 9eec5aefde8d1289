"""A connection to PostgreSQL on which neither end waits long for the other."""

from typing import Any

import psycopg

_DEFAULTS: dict[str, Any] = {"connect_timeout": 3, "application_name": "credit-pricer", "client_encoding": "utf8"}
_ANSWER_SECONDS = 5
# A process that freezes in its turn is cut off before those who wait for the turn give up.
_SESSION = f"SET statement_timeout = '{_ANSWER_SECONDS}s'; SET idle_in_transaction_session_timeout = '4s'"


class _Impatient(psycopg.Connection[Any]):
    """No TCP setting notices a frozen server, because its kernel still acknowledges what we send."""

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        try:
            return super().wait(gen, interval, timeout or _ANSWER_SECONDS)
        except psycopg.OperationalError:
            if self.pgconn.transaction_status == psycopg.pq.TransactionStatus.ACTIVE:
                self.pgconn.finish()  # Its answer may yet come, so it can carry no other query.
            raise


def connect(parameters: dict[str, Any]) -> psycopg.Connection[Any]:
    try:
        connection = _Impatient.connect(**_DEFAULTS | parameters, autocommit=True)
    except UnicodeError:
        raise psycopg.OperationalError("the host is not a valid name") from None
    try:
        connection.execute(_SESSION)
    except psycopg.Error:
        connection.close()
        raise
    return connection
