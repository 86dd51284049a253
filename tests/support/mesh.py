"""Meshes in one process: real ones on free loopback ports, and others over memory."""

import contextlib
import random
from dataclasses import replace

import trio
import trio.testing

from overlayd.env import Env
from overlayd.errors import Unavailable
from overlayd.mesh.keys import NodeKey
from overlayd.mesh.membership import admission
from overlayd.mesh.membership.folder import MeshFolder
from overlayd.mesh.membership.identity import Membership
from overlayd.mesh.membership.roster import Member, Roster
from overlayd.mesh.mesh import Mesh, MeshSettings, NodeRecord, open_mesh
from overlayd.mesh.ports import Connection
from overlayd.mesh.transport import tls
from overlayd.node.setup import free_ports


def free_address():
    return f"127.0.0.1:{free_ports(1)[0]}"


async def eventually(condition, seconds=30):
    with trio.move_on_after(seconds):
        while not condition():
            await trio.sleep(0.02)
        return
    raise AssertionError(f"still false after {seconds} s")


def line(count):
    """Neighbour lists for n0 - n1 - n2 and so on."""
    return [[f"n{j}" for j in (i - 1, i + 1) if 0 <= j < count] for i in range(count)]


def ring_neighbours(meshes):
    """The neighbours that each mesh, by name, should settle on when all are running."""
    order = sorted(meshes, key=lambda name: meshes[name].id)
    offsets = [sign * 4**n for n in range(6) if 4**n < len(order) for sign in (1, -1)]
    return {name: {order[(i + o) % len(order)] for o in offsets} for i, name in enumerate(order)}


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
        await eventually(lambda: converged(list(self)) and self._settled())

    def _settled(self):
        if any(m.settings.neighbours or len(m.roster.members) != len(self) for m in self):
            return True
        return {m.name: set(m.neighbours()) for m in self} == ring_neighbours(self.running)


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


async def echo(peer, body):
    return body


def serve_echo(mesh):
    mesh.serve("echo", echo)


def seeded_members(count):
    """The authority's key, and memberships that need no files."""
    source = random.Random(count)
    authority, *keys = (NodeKey(source.randbytes(32)) for _ in range(count + 1))
    members = [Member(f"n{i}", key.public) for i, key in enumerate(keys)]
    roster = Roster.issue(authority, version=1, analyzer="plain/1", founder="n0", members=members)
    return authority, [Membership(f"n{i}", key, roster, bytes(32)) for i, key in enumerate(keys)]


class VirtualEnv(Env):
    def now(self):
        return 1_800_000_000 + trio.current_time()


class MemoryNetwork:
    """Meshes over in-memory streams, for a mock clock. Each knows the others' first records."""

    def __init__(self, nursery, count, *, neighbours=None, **settings):
        self.authority, memberships = seeded_members(count)
        self.meshes, self.listeners, self.dials = {}, {}, []
        self._nursery, self._scopes, self._cut, self._mended = nursery, {}, set(), trio.Event()
        env = VirtualEnv()
        records = [
            NodeRecord.issue(
                m.key,
                name=m.name,
                sequence=1,
                expires=env.now() + 86400,
                address=f"{m.name}:1",
                http=None,
                epoch=b"first",
                neighbours=dict.fromkeys(neighbours[m.name], 0.0) if neighbours else {},
            )
            for m in memberships
        ]
        for m in memberships:
            self.meshes[m.name] = Mesh(
                m,
                MeshSettings(f"{m.name}:1", **settings),
                transport=_MemoryTransport(self, m),
                env=env,
                records=records,
                epoch=b"first",
            )
            serve_echo(self.meshes[m.name])

    async def start(self):
        async def run(mesh):
            with trio.CancelScope() as self._scopes[mesh.name]:
                await mesh.run()

        for mesh in self.meshes.values():
            self._nursery.start_soon(run, mesh)
        await trio.sleep(5)

    def kill(self, name):
        del self.meshes[name], self.listeners[f"{name}:1"]
        self._scopes[name].cancel()

    def cut(self, names):
        """Hold all traffic between these nodes and the rest, as a pause or a partition does."""
        self._cut = set(names)
        self._mended.set()
        self._mended = trio.Event()

    async def passage(self, one, other):
        while (one in self._cut) != (other in self._cut):
            await self._mended.wait()


class _MemoryTransport:
    def __init__(self, network, membership):
        self._network, self._name, self._key = network, membership.name, membership.key.public

    async def listen(self, accept, *, task_status):
        async with trio.open_nursery() as nursery:
            self._network.listeners[f"{self._name}:1"] = (nursery, accept, self._key)
            task_status.started()
            await trio.sleep_forever()

    async def dial(self, address):
        network, peer = self._network, address.split(":")[0]
        network.dials.append((self._name, peer))
        await trio.sleep(0.001)
        await network.passage(self._name, peer)
        if address not in network.listeners:
            raise Unavailable("connection refused")
        nursery, accept, key = network.listeners[address]
        ours, theirs = (
            _Held(stream, lambda: network.passage(self._name, peer))
            for stream in trio.testing.memory_stream_pair()
        )
        nursery.start_soon(accept, Connection(theirs, self._key))
        return Connection(ours, key)


class _Held:
    def __init__(self, stream, passage):
        self._stream, self._passage = stream, passage
        self.send_all, self.aclose = stream.send_all, stream.aclose

    async def receive_some(self, size):
        data = await self._stream.receive_some(size)
        await self._passage()
        return data


@contextlib.asynccontextmanager
async def memory_meshes(count, **options):
    async with trio.open_nursery() as nursery:
        network = MemoryNetwork(nursery, count, **options)
        await network.start()
        yield network
        nursery.cancel_scope.cancel()


def raw_context(folder):
    """A TLS client with the certificate of the node in that folder."""
    files = MeshFolder(folder)
    context = tls.client_context(None)
    context.load_cert_chain(files.certificate_file, files.key_file)
    return context


async def read_to_end(stream):
    """Whatever the other end sends before it hangs up, which it must."""
    received = b""
    with trio.fail_after(30), contextlib.suppress(trio.BrokenResourceError):
        while data := await stream.receive_some(65536):
            received += data
    await stream.aclose()
    return received
