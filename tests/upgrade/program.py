"""A user's program, which any version runs: questions in, and answers out, as JSON."""

import asyncio
import json
import sys

import overlayd


def searched(answer):
    return {
        "hits": [[h.url, h.score, h.frequency, h.node, h.title] for h in answer.hits],
        "total": answer.total,
        "complete": answer.complete,
        "approximate": answer.approximate,
        "members": sorted([*answer.nodes.answered, *answer.nodes.skipped]),
        "failed": [[failure.node, failure.reason] for failure in answer.nodes.failed],
    }


def selected(result):
    fields = "columns", "types", "rows", "complete"
    return {field: getattr(result, field) for field in fields}


async def search_asynchronously(folder, question):
    async with overlayd.AsyncClient(folder) as client:
        return await client.search(**question)


def ask(folder, searches, statements):
    with overlayd.Client(folder) as client:
        answers = {name: searched(client.search(**q)) for name, q in searches.items()}
        answers |= {name: selected(client.sql(*s)) for name, s in statements.items()}
        try:
            client.search("knee", route="no such route")
        except overlayd.BadInput as error:
            answers["mistake"] = {"code": error.code}
    answers["asyncio"] = searched(asyncio.run(search_asynchronously(folder, searches["guided"])))
    return answers


if __name__ == "__main__":
    folders, *questions = json.load(sys.stdin)
    answers = {name: ask(folder, *questions) for name, folder in folders.items()}
    files = [m.__file__ for name, m in sys.modules.items() if name.split(".")[0] == "overlayd"]
    json.dump([answers, files], sys.stdout)
