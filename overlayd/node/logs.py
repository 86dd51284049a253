"""The daemon's log, on standard error. It holds no query words, tokens or document names."""

import logging
import sys
import traceback
from pathlib import Path

import structlog
from structlog.typing import EventDict, Processor

from overlayd.node.config import Log


def configure_logging(settings: Log) -> None:
    as_text = settings.format == "text" or (settings.format == "auto" and sys.stderr.isatty())
    renderer: Processor = structlog.processors.JSONRenderer()
    if as_text:
        renderer = structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty())
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%H:%M:%S" if as_text else "iso", utc=not as_text),
            _where_it_failed,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.level),
        logger_factory=lambda *_: _Stderr(),
    )
    # Libraries log URLs and payloads.
    logging.disable(logging.CRITICAL)


class _Stderr:
    def msg(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except OSError:
            return  # A full disk or a closed pipe must not stop the node.

    debug = info = warning = error = critical = exception = msg


def _where_it_failed(_logger: object, _method: str, event: EventDict) -> EventDict:
    """An exception's kind and place, but not its message, which may quote a query or a name."""
    given = event.pop("exc_info", None)
    error = given if isinstance(given, BaseException) else sys.exception() if given else None
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if error:
        frames = traceback.extract_tb(error.__traceback__)[-8:]
        event["error"] = type(error).__name__
        event["at"] = [f"{'/'.join(Path(f.filename).parts[-2:])}:{f.lineno}" for f in frames]
    return event
