"""Declared tables for a test network."""

import tomllib
from pathlib import Path

import tomlkit

from overlayd import AsyncClient


def configure(node, **sections):
    """Add sections to a node's configuration, before it starts."""
    path = Path(node.dir, "overlayd.toml")
    config = tomllib.loads(path.read_text())
    for name, section in sections.items():
        config.setdefault(name, {}).update(section)
    path.write_text(tomlkit.dumps(config))


def declare(node, name, columns, text, **settings):
    """A table over one CSV file, whose path is returned."""
    path = Path(node.dir, f"{name.lower()}.csv")
    path.write_text(text)
    table = {"columns": columns, "sources": [{"file": path.name}], **settings}
    configure(node, tables={name: table})
    return path


async def sql(net, statement, *parameters, entry=0, **options):
    async with AsyncClient(net.cluster.nodes[entry].socket) as client:
        return await client.sql(statement, parameters, **options)


async def rows(net, statement, *parameters, **options):
    result = await sql(net, statement, *parameters, **options)
    assert result.complete, result.failed
    return result.rows
