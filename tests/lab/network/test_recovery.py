"""Each promise of docs/operators/resilience.md, on virtual time."""

import pytest
import trio

from overlayd.lab.data import oracle, workload
from overlayd.lab.data.scenario import Scenario
from overlayd.lab.faults.experiment import suffering
from overlayd.lab.faults.schedule import Fault
from overlayd.lab.network import backend
from overlayd.lab.network.sim.network import simulate

ROUTES = ("guided", "flood", "direct")


class Trial:
    def __init__(self, **keys):
        scenario = Scenario(servers=5, pods=1, access=1, frequencies=(1,)).changed(keys)
        self.setup = backend.Setup(scenario, workload.generate(scenario))

    def run(self, experiment):
        async def main(network):
            self.network = network
            await experiment(network)
            assert network.errors() == []

        simulate(self.setup, main)

    async def exact(self, route="guided", *, without=(), entry=0, top=100, timeout=10):
        """Search, check the answer against the other nodes' documents, and give its seconds."""
        search = oracle.Search(workload.RESEARCHER, ("key0",), top=top)
        answer = await self.network.search(entry, search, route, timeout)
        assert {failure.node for failure in answer.nodes.failed} == {f"n{n}" for n in without}
        left = [d for d in self.setup.documents if d.server not in without]
        truth = oracle.matches(backend.by_url(self.network, left), search)
        assert oracle.difference(answer, truth, top) is None
        return answer.cost.ms / 1000


@pytest.mark.parametrize("route", ["guided", "flood"])
@pytest.mark.parametrize("kind", ["kill", "crash"])
@pytest.mark.parametrize("step", ["count", "rank", "resolve"])
def test_what_lay_behind_a_relay_that_dies_in_any_round_is_asked_another_way(route, kind, step):
    trial = Trial(topology="line")

    async def experiment(network):
        leaf, reached = network.nodes[1].engine.leaf, trio.Event()
        answer = leaf.answer

        async def die_in_step(round, *rest):
            if round.step == step:
                reached.set()
                await trio.sleep_forever()
            return await answer(round, *rest)

        async def die():
            await reached.wait()
            async with suffering(network, Fault(0, kind, (1,), 0)):
                await trio.sleep_forever()

        leaf.answer = die_in_step
        async with trio.open_nursery() as nursery:
            nursery.start_soon(die)
            assert await trial.exact(route, without=[1], top=22) < 5
            nursery.cancel_scope.cancel()

    trial.run(experiment)


@pytest.mark.parametrize("route", ROUTES)
def test_only_the_first_query_waits_for_a_hung_node(route):
    trial = Trial(topology="ring")

    async def experiment(network):
        await trial.exact(route)
        async with suffering(network, Fault(0, "pause", (2,), 0)):
            assert 1 < await trial.exact(route, without=[2]) < 5
            for _ in range(5):
                assert await trial.exact(route, without=[2]) < 0.3
                await trio.sleep(7)
        await trio.sleep(4)
        await trial.exact(route)

    trial.run(experiment)


def test_only_the_first_query_waits_for_a_hung_solid_server():
    trial = Trial(topology="line")

    async def experiment(network):
        await network.disturb(1, delay=20)
        assert await trial.exact(without=[1]) > 4
        assert await trial.exact(without=[1]) < 1
        await network.disturb(1)
        await trial.exact()

    trial.run(experiment)


def test_a_solid_server_that_hung_and_is_now_slow_is_waited_for_in_the_end():
    trial = Trial()

    async def experiment(network):
        await network.disturb(1, delay=20)
        await trial.exact(without=[1])
        await network.disturb(1, delay=1)
        await trial.exact(without=[1])
        await trio.sleep(30)
        await trial.exact()
        await network.disturb(1, delay=8)
        await trial.exact(without=[1])
        await trial.exact(timeout=60)

    trial.run(experiment)


@pytest.mark.parametrize("topology", ["auto", "line"])
def test_each_side_of_a_partition_answers_for_itself_and_they_join_again_unaided(topology):
    trial = Trial(servers=6, topology=topology)

    async def experiment(network):
        with network.paths.cut([0, 2, 4]):
            await trial.exact(without=[1, 3, 5])
            await trio.sleep(60)
            await trial.exact("flood", entry=1, without=[0, 2, 4])
        await trio.sleep(10)
        for at, node in enumerate(network.nodes):
            assert len(node.mesh.graph.parents(node.mesh.name)) == 5
            await trial.exact(entry=at)

    trial.run(experiment)


def test_two_neighbours_that_move_at_once_are_found_again():
    trial = Trial(topology="line")

    async def experiment(network):
        for node in (3, 4):
            await network.kill(node)
        for node in (3, 4):
            await network.start(node, moved=True)
        await trio.sleep(5)
        assert network.nodes[0].mesh.address("n4") == "n4.test:7401"
        for route in ROUTES:
            await trial.exact(route)

    trial.run(experiment)


def test_forty_survivors_of_fifty_answer_at_once():
    trial = Trial(servers=50, files=1)

    async def experiment(network):
        lost = range(0, 50, 5)
        await trial.exact(entry=1)
        for node in lost:
            await network.kill(node)
        assert await trial.exact(entry=1, without=lost) < 1

    trial.run(experiment)
