"""The socket's search operation."""

from dataclasses import replace

from overlayd.api.socket import Exchange
from overlayd.errors import BadInput
from overlayd.search.entry import Entry
from overlayd.wire.answer import Hits
from overlayd.wire.request import parse_request

# About half a megabyte, and 5 ms of encoding.
HITS_PER_PART = 4096


async def search(entry: Entry, exchange: Exchange) -> object:
    fields = exchange.fields
    reader = fields.get("as")
    if not isinstance(reader, str | None):
        raise BadInput('"as" must be a WebID, or null for the anonymous reader.')
    answer = await entry.search(parse_request(fields), reader)
    columns = fields.get("columns") is True
    if fields.get("stream") is True:
        for start in range(0, len(answer.hits), HITS_PER_PART):
            part = answer.hits[start : start + HITS_PER_PART]
            await exchange.send_part({"hits": part.columns() if columns else part.rows()})
        answer = replace(answer, hits=Hits())
    return answer.to_dict(columns=columns)
