"""What an entry node asks of learning, which lies above it and is usually not loaded."""

from collections.abc import Sequence
from typing import Protocol

from overlayd.ranking.registry import Candidates
from overlayd.ranking.scoring import Scores
from overlayd.wire.learning import Click
from overlayd.wire.request import Request


class Trial(Protocol):
    """One search by a reader who consents."""

    def rerank(self, candidates: Candidates) -> Scores: ...

    def ticket(self, reader: str | None, urls: Sequence[str]) -> str:
        """Note that the reader was given these hits, and name the answer."""


class Coach(Protocol):
    def trial(self, request: Request) -> Trial: ...

    def click(self, reader: str | None, click: Click) -> bool:
        """Whether it counts. Raises Refused unless this reader was given this hit."""
