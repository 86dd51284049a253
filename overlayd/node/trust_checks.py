"""What `overlayd doctor` finds that would make signed-in readers' answers partial.

Every node checks a reader for itself, so a reader whom one node refuses misses that node's pods.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import msgspec

from overlayd.errors import OverlaydError, Refused
from overlayd.findings import Finding
from overlayd.node.config import FILE_NAME, Config
from overlayd.search.gate import EVERY_MEMBER
from overlayd.solid import urls
from overlayd.solid.http.fetch import Fetch, Fetcher
from overlayd.solid.identity import discovery
from overlayd.tasks import each

_SUBJECT = "readers"
_RELOAD = f"in {FILE_NAME}, and run `overlayd reload`"


async def check_members(
    config: Config, name: str, servers: Mapping[str, str | None], fetch: Fetch | None = None
) -> list[Finding]:
    """Whether this node would accept the readers of each member. `servers` is by member's name."""
    trust, findings = config.trust, []
    shut_out = sorted(servers.keys() - {name, *trust.entry_nodes})
    if shut_out and EVERY_MEMBER not in trust.entry_nodes:
        text = (
            f"Searches that enter at {', '.join(shut_out)} are refused here, and so are partial. "
            f"If that is not meant, add them to trust.entry_nodes {_RELOAD}."
        )
        findings.append(Finding("warning", _SUBJECT, text))
    check = partial(_check_server, config, fetch or Fetcher(config.allow_private))
    members = {server: member for member, server in sorted(servers.items()) if server}
    if config.server:  # `check_server` says so if this node's own cannot be reached.
        members.pop(config.server, None)
    findings += filter(None, await each(list(members.items()), lambda pair: check(*pair)))
    if members and not findings:
        text = "This node can check the readers of every other member's Solid server."
        findings.append(Finding("ok", _SUBJECT, text))
    return findings


async def _check_server(config: Config, fetch: Fetch, server: str, member: str) -> Finding | None:
    """Fetches what checking a token from that server begins with, under the same rules."""
    harm = f"Readers with WebIDs on {member}'s server, {server}, get partial answers"
    try:
        response = await fetch(discovery.configuration_url(server), "application/json")
    except Refused as error:
        fix = (
            f'Add "{urls.origin(server)}" to trust.allow_private {_RELOAD}. '
            f'If its pods have subdomains, add "*.{urlsplit(server).hostname}" too.'
        )
        return Finding("problem", _SUBJECT, f"{harm}: {error}. {fix}")
    except OverlaydError as error:
        fix = "This machine must be able to fetch profiles and keys from it, with no proxy."
        return Finding("problem", _SUBJECT, f"{harm}: {error}. {fix}")
    issuer, accepted = response.json_object().get("issuer"), config.trust.issuers
    if not accepted or not isinstance(issuer, str):
        return None
    if any(discovery.same_issuer(issuer, one) for one in accepted):
        return None
    fix = f'If that is not meant, add "{issuer[:200]}" to trust.issuers {_RELOAD}.'
    return Finding("warning", _SUBJECT, f"{harm}: its issuer is not accepted. {fix}")


def check_trust_in_force(config: Config, status: dict[str, Any]) -> Iterator[Finding]:
    """The other checks read the file, which the running node may not have."""
    written = msgspec.json.decode(msgspec.json.encode(config.trust))
    if status.get("trust", written) != written:
        text = f"[trust] has changed in {FILE_NAME} since the node read it. Run `overlayd reload`."
        yield Finding("problem", _SUBJECT, text)


def check_trial(answer: dict[str, Any], status: dict[str, Any]) -> Iterator[Finding]:
    """What a search of every member, signed with the node's own WebID, shows of their settings."""
    lost = {member["name"] for member in status["members"] if not member["reachable"]}
    failed = [failure for failure in answer["nodes"]["failed"] if failure["node"] not in lost]
    for failure in failed:
        node, reason = failure["node"], failure["reason"].rstrip(".")
        text = f"A signed-in search from here failed on {node}: {reason}. Run doctor on {node}."
        # Other causes may pass, or may be a choice that concerns only the node's own WebID.
        yield Finding("problem" if "allow_private" in reason else "warning", _SUBJECT, text)
    if not failed:
        yield Finding(
            "ok", _SUBJECT, "Every member that can be reached answers a signed-in search."
        )
