"""Real meshes in one process, on free loopback ports."""

import contextlib
import random
import socket
from dataclasses import replace

import trio

from overlayd.env import Env
from overlayd.mesh import admission
from overlayd.mesh.mesh import MeshSettings, open_mesh


def free_address():
    """Free for TCP and UDP, and below the ports that the kernel gives to outgoing connections."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with (
            socket.socket() as tcp,
            socket.socket(type=socket.SOCK_DGRAM) as udp,
            contextlib.suppress(OSError),
        ):
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
            return f"127.0.0.1:{port}"


async def eventually(condition, seconds=30):
    with trio.move_on_after(seconds):
        while not condition():
            await trio.sleep(0.02)
        return
    raise AssertionError(f"still false after {seconds} s")


def line(count):
    """Neighbour lists for n0 - n1 - n2 and so on."""
    return [[f"n{j}" for j in (i - 1, i + 1) if 0 <= j < count] for i in range(count)]


def converged(meshes):
    """Whether each mesh reaches all the others, and knows their present records and links."""
    truth = {mesh.name: set(mesh.neighbours()) for mesh in meshes}
    return all(
        set(mesh.graph.parents(mesh.name)) == truth.keys() - {mesh.name}
        and (
            not mesh.settings.neighbours
            or truth[mesh.name] == set(mesh.settings.neighbours) & truth.keys()
        )
        and all(
            mesh.record(other.name) == other.record(other.name)
            and set(other.record(other.name).neighbours) == truth[other.name]
            for other in meshes
        )
        for mesh in meshes
    )


class Network:
    """Nodes n0, n1, ... of which n0 is the founder. Index it by number or name."""

    def __init__(self, root, nursery, prepare):
        self.root = root
        self.settings = {}
        self.solid = {}
        self.running = {}
        self._nursery = nursery
        self._prepare = prepare
        self._stops = {}

    def __getitem__(self, which):
        return self.running[f"n{which}" if isinstance(which, int) else which]

    def __iter__(self):
        return iter(list(self.running.values()))

    def __len__(self):
        return len(self.running)

    async def start(self, name, *, env=None, **changes):
        """Start or restart the node in `root/name`, with any changes to its settings."""
        settings = self.settings.get(name) or MeshSettings(free_address())
        settings = self.settings[name] = replace(settings, **changes)
        mesh = open_mesh(self.root / name, settings, solid=self.solid.get(name), env=env or Env())
        if self._prepare:
            self._prepare(mesh)
        scope, stopped = trio.CancelScope(), trio.Event()

        async def run(task_status):
            with scope:
                await mesh.run(task_status=task_status)
            stopped.set()

        await self._nursery.start(run)
        self.running[name], self._stops[name] = mesh, (scope, stopped)
        return mesh

    async def stop(self, name):
        scope, stopped = self._stops.pop(name)
        del self.running[name]
        scope.cancel()
        await stopped.wait()

    async def converge(self):
        await eventually(lambda: converged(list(self)))


@contextlib.asynccontextmanager
async def running_meshes(
    root,
    count,
    *,
    neighbours=None,
    solid=None,
    http=None,
    analyzer="english/1",
    prepare=None,
    start=True,
    **timing,
):
    """A converged Network. `neighbours`, `solid` and `http` have one entry for each node.

    `prepare` is called with each Mesh before it runs; `timing` goes to MeshSettings.
    """
    names = [f"n{i}" for i in range(count)]
    async with trio.open_nursery() as nursery:
        network = Network(root, nursery, prepare)
        for i, name in enumerate(names):
            network.solid[name] = solid[i] if solid else None
            taken = {settings.listen for settings in network.settings.values()}
            while (address := free_address()) in taken:
                pass
            network.settings[name] = MeshSettings(
                address,
                http=http[i] if http else None,
                neighbours=tuple(neighbours[i]) if neighbours else (),
                **timing,
            )
        admission.found(root / "n0", name="n0", analyzer=analyzer, solid=network.solid["n0"])
        admission.admit_locally(
            root / "n0",
            [(root / name, name, network.solid[name]) for name in names[1:]],
            founder_address=network.settings["n0"].listen,
        )
        if start:
            for name in names:
                await network.start(name)
            await network.converge()
        yield network
        nursery.cancel_scope.cancel()
