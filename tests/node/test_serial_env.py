import threading
import time

import trio

from overlayd.env import Env
from overlayd.node import serial_env


async def test_short_jobs_run_one_at_a_time(monkeypatch):
    monkeypatch.setattr(serial_env, "_PATIENCE", 60)
    env, events = serial_env.SerialEnv(Env()), []

    def job():
        events.append("in")
        time.sleep(0.01)
        events.append("out")

    async with trio.open_nursery() as nursery:
        for _ in range(3):
            nursery.start_soon(env.offload, job)
    assert events == ["in", "out"] * 3


async def test_a_long_job_is_overtaken():
    env, started, overtaken = serial_env.SerialEnv(Env()), threading.Event(), threading.Event()

    async def overtake():
        await trio.to_thread.run_sync(started.wait)
        await env.offload(overtaken.set)

    async with trio.open_nursery() as nursery:
        nursery.start_soon(overtake)
        assert await env.offload(lambda: started.set() or overtaken.wait(30))
