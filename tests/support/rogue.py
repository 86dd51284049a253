"""Making one node of an in-process network misbehave, with no powers but its own keys."""

from overlayd.search.leaf.leaf import RECEIPT
from overlayd.search.leaf.relay import OPERATION, SIGNATURE
from overlayd.wire import codec, schema
from overlayd.wire.rounds import Call, Receipt, Result, Round, Stop


class Rogue:
    """Set `down`, `up` or `receipt` to change, in place or by returning another, what it sends."""

    def __init__(self, node):
        self.mesh = mesh = node.mesh
        self.calls, self.results = [], []
        self.down = self.up = self.receipt = lambda _: None
        serve, self._start, seal = node.engine.relay._on_call, mesh.start_call, mesh.seal

        async def on_call(sender, body):
            self.calls.append(body)
            result = copy(await serve(sender, body))
            self.results.append(copy(result))
            return self.up(result) or result

        def start_call(peer, op, body):
            if op == OPERATION:
                body = copy(body)
                body = self.down(body) or body
            return self._start(peer, op, body)

        def sealed(to, purpose, data):
            if purpose == RECEIPT:
                fields = codec.decode(data)
                data = codec.encode(self.receipt(fields) or fields)
            return seal(to, purpose, data)

        mesh.serve(OPERATION, on_call)
        mesh.start_call, mesh.seal = start_call, sealed

    def rounds(self):
        return [schema.load(call["round"], Round) for call in self.calls]

    async def send(self, node, signed, signature=None):
        """A round straight to one node, asking for a lease. Signed by the rogue unless given."""
        signature = signature or self.mesh.sign(SIGNATURE, signed)
        call = Call(signed, signature, 20.0, (Stop(node, 0, True, ()),))
        await self.mesh.connect(node)
        pending = self._start(node, OPERATION, schema.plain(call))
        try:
            await pending.wait()
        finally:
            pending.cancel()
        return schema.check(pending.reply().body, Result)

    async def ask(self, node, round):
        """As the entry node of a round of its own."""
        box = (await self.send(node, schema.dump(round))).receipts[node]
        return schema.load(self.mesh.unseal(node, RECEIPT, box), Receipt)


def copy(value):
    return codec.decode(codec.encode(value))
