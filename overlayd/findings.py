"""A line of `overlayd doctor`'s report, which a check in any package may give."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Literal["ok", "warning", "problem"]
    subject: str
    text: str
