"""Work runs off the event loop, and never waits behind larger work."""

import asyncio
import threading

import pytest

from app.allowance import NoRoom
from app.http.pools import Admission, ThreadPools
from app.logs import REQUEST_ID
from app.settings import Settings


def with_pools(directory, test):
    async def run():
        pools = ThreadPools(Settings(data_dir=directory))
        async with asyncio.timeout(60):
            await test(pools)
        pools.close()

    asyncio.run(run())


def test_work_has_its_requests_id_and_its_faults_come_back(tmp_path):
    async def test(pools):
        REQUEST_ID.set("a")
        admission = Admission(pools)
        for run in (admission.run_tiny, admission.run_quick, lambda work: admission.run_large(work, None)):
            assert await run(lambda *_: REQUEST_ID.get()) == "a"
            assert await run(lambda *_: threading.get_ident()) != threading.get_ident()
            with pytest.raises(RuntimeError):
                await run(lambda *_: next(iter(())))

    with_pools(tmp_path, test)


def test_quick_work_passes_large_work_and_one_slow_piece(tmp_path):
    async def test(pools):
        release = threading.Event()
        slow = [Admission(pools).run_large(lambda *_: release.wait(60), None) for _ in range(16)]
        waiting = asyncio.gather(*slow, Admission(pools).run_quick(lambda _: release.wait(60)))
        assert [await Admission(pools).run_quick(lambda _: 1) for _ in range(3)] == [1, 1, 1]
        assert not waiting.done()
        release.set()
        assert all(await waiting)

    with_pools(tmp_path, test)


def test_tiny_work_passes_a_queue_of_quick_work_and_leaves_its_thread_if_it_grows(tmp_path):
    def step(allowance):
        return allowance.need(memory_mb=0, seconds=0.02, cheaper="")

    async def test(pools):
        release = threading.Event()
        waiting = asyncio.gather(*(Admission(pools).run_quick(lambda _: release.wait(60)) for _ in range(16)))
        assert await Admission(pools).run_tiny(lambda _: 1) == 1
        with pytest.raises(NoRoom):
            await Admission(pools).run_tiny(step)
        assert not waiting.done()
        release.set()
        assert all(await waiting)
        await Admission(pools).run_quick(step)

    with_pools(tmp_path, test)
