"""Tells a word broken at a line's end ("treat-ment") from a compound ("long-term").

In doubt the hyphen stays, since that loses less: the parts are still found.
"""

from collections import Counter

import regex

_BREAK = regex.compile(r"\b([\p{L}\p{M}\d]++)([-\u2010\xad])[ \t]*+\n\s*+(?=([\p{L}\p{M}\d]+)(-?))")
_WORD = regex.compile(r"[\p{L}\p{M}\d]+")
_COMPOUND = regex.compile(r"\b([\p{L}\p{M}]++)[-\u2010](?=([\p{L}\p{M}]+))")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# After these the hyphen stands for a part left out, as in "pre- and post-operative".
_CONJUNCTIONS = _words("and und oder bzw och og")
_FIRST_PARTS = _words(
    """all anti best cross double eight first five four free full half high ill large last left
    long low mid near nine non off old one open part post quasi real right second self semi seven
    short side single six small third thirty three top twenty two user well x"""
)
_LAST_PARTS = _words(
    """acting aware based bound class date day dependent dose driven effective end free friendly
    grade induced known level like line linked made making month of off old only onset oriented
    owned part party point quality range rate related resistant rich risk scale sensitive sided
    size sized specific stage step term the time to type up week wide year"""
)
_PREFIXES = _words(
    """ab ac ad af ap ar as at be cardio com con de dia dis ef el em en ex gastro ge hyper hypo im
    in inter intra mis neuro ob op osteo para per physio pre pro psycho re sub sup sur syn trans un
    under ver"""
)
_SUFFIX = regex.compile(
    r"""(?: [b-df-hj-np-tv-z]? (?: ing | ed | er | ies | i[sz](?:e|ed|ing|ation) | ative | ity
        | ities | ical(?:ly)? | ic | al(?:ly)? | ous(?:ly)? | ive(?:ly)? | [ae]nc[ey] | ent | ian
        | ism | ist | ary | ory | ia | ial(?:ly)? | ual(?:ly)? | ung(?:en)? | en )
    | \p{L}{0,2} [st]ion(?:al)? | [ai]?bl[ey] | ability | ment(?:al|e|o)? | ness | less | ful(?:ly)?
    | ly | ty | cy | ry | ture | tor | ship | hood | \p{L}?o?log(?:y|ist|ical) | \p{L}?(?:itis|osis)
    | sis | \p{L}?ectomy | scopy | graphy | pathy | [hk]eit(?:en)? | lich(?:e[nrm]?)?
    | schaft )s?""",
    regex.VERBOSE,
)


def rejoin(body: str) -> str:
    breaks = list(_BREAK.finditer(body))
    if not breaks:
        return body
    lower = body.lower()
    words = Counter(_WORD.findall(lower))
    words.subtract(part.lower() for found in breaks for part in (found[1], found[3]))
    compounds = Counter(_COMPOUND.findall(lower))
    verdicts = {found.start(): _joint(found, words, compounds) for found in breaks}
    # A word processor breaks lines only at real hyphens, and a typesetter mostly inside words.
    votes = Counter(verdicts.values())
    usual = "" if votes[""] > votes["-"] else "-"

    def mend(found: regex.Match[str]) -> str:
        joint = verdicts[found.start()]
        return found[1] + (usual if joint is None else joint)

    return _BREAK.sub(mend, body)


def _joint(
    found: regex.Match[str], words: Counter[str], compounds: Counter[tuple[str, str]]
) -> str | None:
    """What belongs between the two parts, or None if nothing tells."""
    head, tail = found[1].lower(), found[3].lower()
    if found[2] == "\xad":
        return ""
    if head[-1].isdigit() or tail[0].isdigit():
        return "-"
    if words[head + tail] > 0 or compounds[head, tail]:
        return "" if words[head + tail] > compounds[head, tail] else "-"
    if found[3][0].isupper() != found[1].isupper() or len(head) == 1:
        return "-"  # As in "non-Hodgkin", "HIV-positive" and "e-mail".
    if tail in _CONJUNCTIONS and not found[4]:
        return "- "
    if _SUFFIX.fullmatch(tail):
        return ""
    if head in _FIRST_PARTS or tail in _LAST_PARTS:
        return "-"
    if head in _PREFIXES:
        return ""
    if min(len(head), len(tail)) > 2 and words[head] > 0 and words[tail] > 0:
        return "-"
    return None
