"""Telling a name or a letter from the stop word that is spelt the same: `vitamin A`, `IT`, `Will`.

A capital alone does not settle it, since sentences begin with one and headings are full of them.
So each rule looks at the word before and the word after, within the same sentence.
"""

import re
from collections.abc import Iterator

from overlayd.ranking.tokenizers.base import STOP_WORDS

# The stop words of `english/2`. "No" and "not" change what a note says, so they are not.
OPTIONAL_WORDS = STOP_WORDS - {"no", "not"}

_BEFORE = re.compile(r"([^\W_]++)(?:[-_]|[,&/]?[ \t]*+)\Z")
_AFTER = re.compile(r"[ \t]+[\"'(]?([^\W_]+)")
# How far back the word before is looked for.
_REACH = 24

# After these, even a small `a` is the letter.
_ALWAYS_LETTERED = frozenset({"vitamin", "vit", "hepatitis", "hep", "haemophilia", "hemophilia"})
_LETTERED = _ALWAYS_LETTERED | {
    *("annex", "appendix", "block", "category", "class", "exhibit", "figure", "flu", "grade"),
    *("group", "influenza", "option", "part", "plan", "section", "stage", "strep", "type", "ward"),
}
# What follows a subject, and so follows neither an article nor the verb that opens a question.
_AFTER_SUBJECT = frozenset(
    {
        *("and", "or", "is", "was", "has", "had", "will", "would", "can", "could", "should"),
        *("said", "came", "went", "got", "took", "told", "saw", "did", "made", "gave", "left"),
    }
)
# What follows the verb in `Will I need surgery?`
_SUBJECTS = STOP_WORDS | {"i", "you", "he", "she", "we", "my", "your", "dr", "mr", "mrs", "ms"}

_END = r"(?![^\W_])"
_NAMES = ("Will", *sorted(map(str.upper, OPTIONAL_WORDS)))
_INITIALS = "".join(sorted({name[0] for name in _NAMES}))
_RESTS = "|".join(f"(?<={name[0]}){name[1:]}" for name in _NAMES)
# It opens with a set of letters, which lets the search skip ahead. Such a letter must begin a word,
# and a look at the word's form rules out most before each name is tried.
_CAPITALS = re.compile(
    rf"[{_INITIALS}](?<![^\W_].)(?<![^\W_]'.)(?=[A-Z]*+{_END}|ill)(?:{_RESTS}){_END}"
)
_SMALL_A = re.compile(
    f" a{_END}(?i:" + "|".join(rf"(?<=\b{word} a)" for word in sorted(_ALWAYS_LETTERED)) + ")"
)


def names_in(text: str, *, document: bool) -> Iterator[tuple[int, str]]:
    """Where each such name begins, and its term, which is the word in capitals.

    In doubt, a document has the name and a query does not ask for it, so no hit is lost.
    """
    for found in _SMALL_A.finditer(text):
        yield found.end() - 1, "A"
    for found in _CAPITALS.finditer(text):
        word, start = found[0], found.start()
        before = _BEFORE.search(text, max(start - _REACH, 0), start)
        after = _AFTER.match(text, found.end())
        if _is_name(word, before[1] if before else "", after[1] if after else "", document):
            yield start, word.upper()


def _is_name(word: str, before: str, after: str, document: bool) -> bool:
    if word == "A":
        if before.lower() in _LETTERED or not after or after in _AFTER_SUBJECT:
            return True
        return bool(before) and not (before[0].isupper() and not after[0].islower())
    if word == "Will":
        if not after or after in _AFTER_SUBJECT or _is_verb(after):
            return True
        if before:  # Between two capitals it is in a heading, or is a middle name.
            return document or not (before[0].isupper() and after[0].isupper())
        return after.istitle() and after.lower() not in _SUBJECTS
    if word in ("AND", "OR") and before and after and not document:
        return False
    neighbours = [one for one in (before, after) if one and not one.isdigit()]
    if not neighbours or not all(map(str.isupper, neighbours)):
        return True
    # All in capitals. `IT SUPPORT` is the name, and `IT HURTS` or `TAKE IT` is the pronoun.
    if not document or word != "IT" or before or not after:
        return False
    after = after.lower()
    return not (after in _AFTER_SUBJECT or after in STOP_WORDS or _is_verb(after))


def _is_verb(word: str) -> bool:
    """Whether it looks like one that follows a single subject: `called`, `needs`."""
    if not word.islower() or word in ("this", "his", "its"):
        return False
    return word.endswith(("ed", "s")) and not word.endswith(("eed", "ss"))
