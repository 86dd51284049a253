"""What all office formats share: which titles are real, and how raised text reads."""

import re

from overlayd.podindex.extract.text import headed
from overlayd.podindex.extract.xmltree import lines
from overlayd.podindex.sources.source import MAX_TITLE_LENGTH, Text

# What programs and templates write when the author gives no title.
_PLACEHOLDER = re.compile(
    r"""(?ix)
    \d+[-./]\d+[-./]\d+ [\W\dtz]* (?:[ap]m)? | \W*
    | (?: (?:a?pr[eéäæ][sz]ent\w+ | презентац\w+)
          (?:\ (?:d[eio]|standard\ di|programu|aplikace))? \ )?
      powerpoint
      (?: [\ -]? (?: pr[eéäæ][sz]ent\w+ | esitys | bemutató | sunusu
                  | 演示文稿 | 簡報 | プレゼンテーション | 프레젠테이션 ) )?
    | microsoft\ (?:word|excel|powerpoint)\ -\ .*
    | (?: (?:word\ |new\ |untitled\ |blank\ )? (?:do[ck]ument[oe]?|pr[eéä]sentation|spreadsheet)
        | (?:work)?book | sheet | slide | folie | diapositiv[ae] | dia | слайд | 幻灯片 | スライド
        | untitled | unknown | unbenannt | sans\ titre | sin\ título | no\ (?:slide\ )?title
        | title | titel | titre | default | normal | none
      ) \ ?\d*
    | \[[^]]*\] | click\ to\ (?:add|edit)\ .*
    """
)
_MARK = re.compile(r"[\d\s,*†‡§()\[\]–-]+|[a-z]")


def titled_by(titles: list[str], texts: list[str]) -> Text:
    """Titled by the first of `titles` that a person wrote. If there is none, the title is empty."""
    tidy = (" ".join(title.replace("\xad", "").split()) for title in titles)
    title = next(
        (title for title in tidy if not _PLACEHOLDER.fullmatch(title[:MAX_TITLE_LENGTH])), ""
    )
    # A soft hyphen is seen only where a line happens to end.
    return headed(title, lines(texts).replace("\xad", ""))


def raised(text: str) -> str:
    """A raised number or single letter marks a note, but the `nd` of `2nd` belongs to its word."""
    return f" {text} " if _MARK.fullmatch(text) else text
