"""Documents whose reading does not end until a test says so."""

import trio


class Hold:
    """Holds every read, by the given class of source, that has a document named `slow…`."""

    def __init__(self, monkeypatch, source):
        self.pods = set()  # Those that have been held.
        self.released = trio.Event()
        read = source.read

        async def held(this, resources):
            texts = await read(this, resources)
            if any("/slow" in resource.url for resource in resources):
                self.pods.add(this.pod)
                await self.released.wait()
            return texts

        monkeypatch.setattr(source, "read", held)
