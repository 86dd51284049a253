"""Offering an owner a link from their profile to the node, and removing it."""

from argparse import Namespace

from overlayd.cli.output import say
from overlayd.cli.question import agrees
from overlayd.cli.terminal import at_terminal
from overlayd.errors import BadInput, OverlaydError
from overlayd.solid.http.client import SolidClient
from overlayd.solid.profile_link import ProfileLink, can_link


async def offer_link(
    options: Namespace, client: SolidClient, pod: str, node: str, *, is_new: bool
) -> OverlaydError | None:
    """Do as --link or --unlink says. With neither, ask once: when the pod opts in.

    A flag's failure is returned, so that the pod can be indexed before it is reported.
    """
    webid = client.webid or ""
    link = ProfileLink(client, webid, pod)
    if options.link is None and not (
        is_new and can_link(webid, node) and await _wants(node, may_ask=not options.summary)
    ):
        return None
    try:
        if options.link is False:
            await _remove(link)
        elif can_link(webid, node):
            say(f"Linked {await link.add(node)} to {node}")
        else:
            raise BadInput(f"Apps could not use {node}. The node needs a public HTTPS address.")
    except OverlaydError as error:
        if options.link is None:
            say(f"Your profile was not linked. {error}")
            return None
        flag = "--link" if options.link else "--unlink"
        return OverlaydError(f"{flag} failed, which does not affect the index. {error}")
    return None


async def remove_link(client: SolidClient, pod: str) -> None:
    """Trouble with a profile must not keep its owner from withdrawing."""
    try:
        await _remove(ProfileLink(client, client.webid or "", pod))
    except OverlaydError as error:
        say(f"Your profile may still link to the node. {error}")


async def _remove(link: ProfileLink) -> None:
    for document in await link.remove():
        say(f"Removed this pod's link to the node from {document}")


async def _wants(node: str, *, may_ask: bool) -> bool:
    if not at_terminal():
        return False
    if not may_ask:  # A script gives --summary so that nothing is asked.
        say("To let apps find this node from your profile, run this again with --link.")
        return False
    say(
        f"With a link in your profile, apps that you sign in to can find {node} and search there "
        "as you. Anyone who reads your profile can see the link."
    )
    if await agrees("Link your profile to this node?"):
        return True
    say("Your profile is unchanged. To link it later, run this again with --link.")
    return False
