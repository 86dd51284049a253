"""The text of a PDF. Run this only through `isolated`: a PDF can ask for endless work."""

from overlayd.podindex.extract.pdf.reader import pdf

__all__ = ["pdf"]
