"""However a calculation ends, the user sees a message and no traceback."""

import os
import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def clean_ending() -> Iterator[None]:
    """Treat any request to stop like Ctrl-C, so that a job is cancelled and no partial file is left."""
    received = signal.SIGINT

    def interrupt(number: int, _frame: object) -> None:
        nonlocal received
        received = signal.Signals(number)
        raise KeyboardInterrupt

    heeded = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, interrupt) for number in heeded}
    try:
        yield
    except KeyboardInterrupt:
        # Ending by the signal itself waits for no thread, and stops a shell's loop too.
        signal.signal(received, signal.SIG_DFL)
        with suppress(OSError):
            click.echo("Interrupted.", err=True)
        signal.raise_signal(received)
        os._exit(128 + received)  # A container's first process is deaf to its own signals.
    except click.ClickException:
        raise
    except MemoryError:
        raise click.ClickException("there is not enough memory for this request.") from None
    except OSError as error:
        raise click.ClickException(str(error)) from None
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        raise click.ClickException(f"a fault of ours: {type(error).__name__}: {error} ({place})") from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
