import asyncio
import threading
from functools import partial

import pytest

from app.http.relay import Relay


def on_a_relay(test):
    async def run():
        relay = Relay(threads=2)
        async with asyncio.timeout(60):
            await test(relay)
        relay.close()

    asyncio.run(run())


def test_each_piece_gets_its_own_outcome_off_the_loop():
    async def test(relay):
        failing, dropped = relay.run(lambda: 1 / 0), relay.run(lambda: None)
        dropped.cancel()
        assert await asyncio.gather(*(relay.run(partial(pow, n, 2)) for n in range(500))) == [n * n for n in range(500)]
        assert await relay.run(threading.get_ident) != threading.get_ident()
        with pytest.raises(ZeroDivisionError):
            await failing
        with pytest.raises(RuntimeError):
            await relay.run(iter(()).__next__)

    on_a_relay(test)


def test_a_slow_piece_holds_up_none_before_it_or_after_it():
    async def test(relay):
        release = threading.Event()
        before, slow, after = relay.run(lambda: 1), relay.run(partial(release.wait, 60)), relay.run(lambda: 2)
        assert (await before, await after, await relay.run(lambda: 3), slow.done()) == (1, 2, 3, False)
        release.set()
        assert await slow

    on_a_relay(test)
