"""Timing the doctors' and the researcher's searches, beside the cheapest round to every node."""

import gc
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from itertools import count
from pathlib import Path

import trio

from bench import measure
from bench.healthcare import build, network
from bench.healthcare.patients import READERS, RESEARCHER
from bench.healthcare.questions import Question, Questions
from bench.measure import Figures, say, spread, timed
from bench.notes import Notes
from bench.signed import SignedReader, signed_in
from bench.texts import plain_text
from overlayd import Answer, Client
from overlayd.lab.cluster.local import Cluster

FIRST_QUERIES = 8  # Of each kind.
LATER_QUERIES = 60
CROWD, CROWD_SECONDS = 64, 15
_DOCTORS = READERS[1:]


class Trial:
    """Answers are checked at the end, so that the oracle's work disturbs no timing."""

    def __init__(self, cluster: Cluster, questions: Questions) -> None:
        self.cluster = cluster
        self.questions = questions
        self.runs: dict[str, list[tuple[float, Question, Answer]]] = defaultdict(list)
        self.partial: dict[str, int] = {}
        self.rounds: dict[str, list[float]] = defaultdict(list)

    def reader(self, name: str, entry: int) -> AbstractAsyncContextManager[SignedReader]:
        node = self.cluster.nodes[entry % len(self.cluster.nodes)]
        return signed_in(self.cluster.credentials(build.webid_of(self.cluster, name)), node.http)

    async def ask(self, label: str, reader: SignedReader, question: Question) -> None:
        ms, answer = await reader.search(**question.fields)
        self.runs[label].append((ms, question, answer))

    async def after_start(self) -> None:
        async with self.reader(RESEARCHER, 0) as reader:
            await self.ask("after_start", reader, self.questions.researchers["top_10"][0])

    async def first_queries(self, times: int) -> None:
        """Each enters at another node, which holds no filter of the reader's."""
        entries = count(1)
        for turn, doctor in enumerate(_DOCTORS[-2 * times :]):
            async with self.reader(doctor, turn) as reader:
                await self.ask("rare_word first", reader, self.questions.rare_word(doctor, turn))
        for turn in range(times):
            for kind, questions in self.questions.researchers.items():
                network.forget_readers(self.cluster)
                async with self.reader(RESEARCHER, next(entries)) as reader:
                    await self.ask(f"{kind} first", reader, questions[turn % len(questions)])

    async def later_queries(self, times: int) -> None:
        """All kinds take turns with the cheapest rounds, in a random order."""
        entry, dice = len(self.cluster.nodes) - 1, random.Random(0)
        async with AsyncExitStack() as stack:
            readers = {
                name: await stack.enter_async_context(self.reader(name, entry))
                for name in (RESEARCHER, *_DOCTORS[:5])
            }
            client = stack.enter_context(Client(self.cluster.nodes[entry].dir))
            for name, reader in readers.items():
                await self.ask("warm-up", reader, self.questions.common_words(name, 0))
            for route in network.ROUNDS:
                self._round(client, route)
            for turn in range(times):
                asked = {k: own[turn % len(own)] for k, own in self.questions.researchers.items()}
                asked["rare_word"] = self.questions.rare_word(_DOCTORS[turn % 5], turn)
                for kind in dice.sample([*asked, *network.ROUNDS], len(asked) + 2):
                    if question := asked.get(kind):
                        await self.ask(f"{kind} later", readers[question.reader], question)
                    else:
                        self.rounds[kind].append(self._round(client, kind))

    async def crowd(self, label: str, choose: Callable[[str, int], Question]) -> float:
        """Complete answers a second, to readers who each ask again as soon as they have one."""

        async def keep_asking(name: str, reader: SignedReader, first: int) -> None:
            for turn in count(first):
                if time.perf_counter() > start + CROWD_SECONDS:
                    return
                await self.ask(label, reader, choose(name, turn))

        async with AsyncExitStack() as stack:
            readers = {}
            for at, name in enumerate(READERS[:CROWD]):
                readers[name] = await stack.enter_async_context(self.reader(name, at))
                await self.ask("warm-up", readers[name], choose(name, at))
            start = time.perf_counter()
            async with trio.open_nursery() as nursery:
                for at, (name, reader) in enumerate(readers.items()):
                    nursery.start_soon(keep_asking, name, reader, at)
            seconds = time.perf_counter() - start
        # So many at once can overload the machine. Answers that say so are counted apart.
        runs = self.runs[label]
        self.runs[label] = [run for run in runs if run[2].complete]
        self.partial[label] = len(runs) - len(self.runs[label])
        return round(len(self.runs[label]) / seconds, 1)

    def figures(self) -> Figures:
        rounds = {route: spread(times) for route, times in self.rounds.items()}
        cheapest = min(one["median"] for one in rounds.values())
        figures: Figures = {"rounds": rounds}
        for label, runs in sorted(self.runs.items()):
            for _, question, answer in runs:
                self.questions.check(question, answer)
            ms, answers = spread([ms for ms, _, _ in runs]), [answer for *_, answer in runs]
            figures[label] = ms | {
                "rounds": round(ms["median"] / cheapest, 2),
                "asked": statistics.median(len(one.nodes.answered) for one in answers),
                "messages": statistics.median(one.cost.messages for one in answers),
                "reads": statistics.median(one.cost.pod_requests for one in answers),
                "total": statistics.median(one.total for one in answers),
            }
        del figures["warm-up"]
        return figures

    def _round(self, client: Client, route: str) -> float:
        """The anonymous reader, who may read nothing, asks through the socket."""
        ms, answer = timed(lambda: client.search("knee", route=route))
        if answer.total or len(answer.nodes.answered) != len(self.cluster.nodes):
            raise SystemExit("The cheapest round did not reach every node, or found a hit.")
        return ms


def prepared(work: Path, notes: Notes, nodes: int, pods: int) -> tuple[Path, Questions]:
    folder, texts = work / f"healthcare-{nodes}-{pods}", list(map(plain_text, notes.texts))
    return folder, Questions(build.prepare(folder, texts, nodes, pods), texts, pods)


def run(work: Path, notes: Notes, nodes: int, pods: int) -> Figures:
    folder, questions = prepared(work, notes, nodes, pods)
    gc.freeze()  # The client should not pay for collections that walk the oracle.
    with network.running(folder) as cluster:
        trial, reference = Trial(cluster, questions), [measure.reference()]
        trio.run(trial.after_start)
        say("Later queries")
        trio.run(trial.later_queries, LATER_QUERIES)
        reference.append(measure.reference())
        say("First queries")
        trio.run(trial.first_queries, FIRST_QUERIES)
        say(f"{CROWD} readers at once")
        mixes = {"crowd rare_word": questions.rare_word, "crowd top_10": questions.common_words}
        rates = {label: trio.run(trial.crowd, label, choose) for label, choose in mixes.items()}
        memory = [measure.megabytes(node.pid) for node in cluster.nodes]
    say("Checking the answers")
    return {
        "nodes": nodes,
        "pods": nodes * pods,
        "files": questions.files,
        **trial.figures(),
        "queries_a_second": rates,
        "partial_answers": trial.partial,
        "memory_mb": {"median": statistics.median(memory), "most": max(memory)},
        "reference_ms": reference,
    }
