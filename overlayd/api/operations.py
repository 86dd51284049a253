"""The socket's search, click and train operations."""

from dataclasses import asdict, replace
from pathlib import Path

import trio

from overlayd.api.socket import Exchange
from overlayd.errors import BadInput, Unavailable
from overlayd.search.engine import Engine
from overlayd.search.entry.node import EntryNode
from overlayd.wire.answer import Hits
from overlayd.wire.columns import pack
from overlayd.wire.learning import NOT_LEARNING, ClickHandler, parse_click
from overlayd.wire.request import FIELDS, parse_request

# About half a megabyte, and 5 ms of encoding.
HITS_PER_PART = 4096
# The paper's largest model took half a day.
TRAINING_SECONDS, MAX_TRAINING_SECONDS = 3600.0, 86_400.0

SEARCH = (*FIELDS, "as", "columns", "packed", "stream")
CLICK = ("ticket", "url", "as")
TRAIN = ("as", "base", "timeout")


async def search(entry: EntryNode, exchange: Exchange) -> object:
    fields = exchange.fields
    reader = _reader(exchange)
    answer = await entry.search(parse_request(fields), reader)
    columns = fields.get("columns") is True

    def shown(hits: Hits) -> object:
        if columns and fields.get("packed") is True:
            return {name: pack(column, nulls=True) for name, column in hits.columns().items()}
        return hits.columns() if columns else hits.rows()

    if fields.get("stream") is True:
        for start in range(0, len(answer.hits), HITS_PER_PART):
            await exchange.send_part({"hits": shown(answer.hits[start : start + HITS_PER_PART])})
        answer = replace(answer, hits=Hits())
    return answer.to_dict(columns=True) | {"hits": shown(answer.hits)}


async def click(clicks: ClickHandler | None, exchange: Exchange) -> object:
    if clicks is None:
        raise BadInput(NOT_LEARNING)
    return {"counted": clicks(_reader(exchange), parse_click(exchange.fields))}


async def train(engine: Engine, exchange: Exchange) -> object:
    from overlayd.rerank.word2vec import training

    reader = engine.gate.asserted(engine.mesh.name, _reader(exchange)).webid
    base, seconds = exchange.fields.get("base"), exchange.fields.get("timeout")
    if base is not None and not (isinstance(base, str) and base[:1] == "/" and "\0" not in base):
        raise BadInput('"base" must be the absolute path of a file of word vectors, or null.')
    seconds = TRAINING_SECONDS if seconds is None else seconds
    if not isinstance(seconds, int | float) or not 0 < seconds <= MAX_TRAINING_SECONDS:
        raise BadInput(f"timeout must be above 0 and at most {MAX_TRAINING_SECONDS:,.0f} seconds.")
    with trio.move_on_after(seconds):
        return asdict(
            await training.train(engine.mesh, engine.views, reader, Path(base) if base else None)
        )
    raise Unavailable(f"Training did not end within {seconds:g} s. Give a longer timeout.")


def _reader(exchange: Exchange) -> str | None:
    reader = exchange.fields.get("as")
    if not isinstance(reader, str | None):
        raise BadInput('"as" must be a WebID, or null for the anonymous reader.')
    return reader
