"""Pods that wait for one kind of work, with at most one job under way for each."""

from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

import trio

from overlayd.errors import OverlaydError


@dataclass(slots=True)
class Job:
    pod: str
    urgent: bool = False
    done: trio.Event = field(default_factory=trio.Event)
    error: OverlaydError | None = None
    sequel: "Job | None" = None  # What this job left for another queue.

    async def wait(self) -> None:
        await self.done.wait()
        if self.error:
            raise self.error


class PodQueue:
    """Urgent jobs go first, and routine ones may fill only `routine_places` of the `places`."""

    def __init__(self, places: int, routine_places: int) -> None:
        self._places = places
        self._routine_places = routine_places
        # A plain dictionary would take longer to find its first job with each one that has gone.
        self._urgent: OrderedDict[str, Job] = OrderedDict()
        self._routine: OrderedDict[str, Job] = OrderedDict()
        self._placed: dict[str, Job] = {}
        self._wake = trio.Event()
        self.running: set[str] = set()

    def __len__(self) -> int:
        return len(self._urgent) + len(self._routine) + len(self.running)

    def waits(self, pod: str) -> bool:
        return pod in self._urgent or pod in self._routine

    def add(self, pod: str, *, urgent: bool = True) -> Job:
        """The job will begin after this call. A pod that is waiting already keeps its job."""
        job = self._urgent.get(pod) or self._routine.get(pod) or Job(pod)
        if urgent:
            job.urgent = True
            self._routine.pop(pod, None)
        (self._urgent if job.urgent else self._routine)[pod] = job
        self._wake.set()
        return job

    def step_aside(self, pod: str) -> None:
        """Let a running job go on without its place, which the next one takes."""
        self._placed.pop(pod, None)
        self._wake.set()

    async def run(self, work: Callable[[Job], Awaitable[None]]) -> None:
        async def do(job: Job) -> None:
            await work(job)
            self.running.remove(job.pod)
            self.step_aside(job.pod)
            job.done.set()

        async with trio.open_nursery() as nursery:
            while True:
                self._wake = trio.Event()
                while job := self._take():
                    self.running.add(job.pod)
                    self._placed[job.pod] = job
                    nursery.start_soon(do, job)
                await self._wake.wait()

    def _take(self) -> Job | None:
        if len(self._placed) >= self._places:
            return None
        routine = sum(not job.urgent for job in self._placed.values())
        for queue in (self._urgent, self._routine if routine < self._routine_places else {}):
            for pod in queue:
                if pod not in self.running:
                    return queue.pop(pod)
        return None
