"""A number as one of Excel's format codes shows it, as far as that changes its words.

openpyxl and the other established readers give a cell's value and its code, but do not apply one
to the other. Padding, colours, conditions and fractions are passed over here.
"""

import re
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import lru_cache

_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<currency>[^\]-]*)[^\]]*\]|[_*].'
    r"|(?P<time>\[h+\]|AM/PM|y+|m+|d+|h+|s+)|\[[^\]]*\]|(?P<number>General|[#0][#0,.]*(?:E[+-]0+)?)"
    r"|(?P<other>.)",
    re.IGNORECASE,
)
_MONTHS = "January February March April May June July August September October November December"
_DAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"


def shown(value: str, code: str, *, from_1904: bool) -> str:
    """A value that the code cannot be applied to is given plainly."""
    try:
        tokens = _tokens(code)
        if any(kind == "time" for kind, _ in tokens):
            return _moment(float(value), tokens, from_1904)
        if any(kind == "number" for kind, _ in tokens) and "?" not in code:
            return _number(value, tokens)
    except (ValueError, ArithmeticError):
        pass
    return general(value)


def general(value: str) -> str:
    """Excel keeps fifteen digits, and shows as many as the column has room for."""
    try:
        return f"{float(value):.15g}"
    except ValueError:
        return value


@lru_cache(maxsize=256)
def _tokens(code: str) -> list[tuple[str, str]]:
    """Of the code's first section. The others differ in how they mark a sign."""
    tokens = []
    for found in _TOKEN.finditer(code[:255]):
        if found["other"] == ";":
            break
        if kind := found.lastgroup:
            tokens.append((kind, found[kind]))
    return tokens


def _number(value: str, tokens: list[tuple[str, str]]) -> str:
    patterns = [text for kind, text in tokens if kind == "number"]
    number = Decimal(general(value)) * 100 ** tokens.count(("other", "%"))
    if len(patterns) > 1:  # Digits in groups, as in a telephone number.
        digits, groups = f"{number:.0f}", []
        for pattern in reversed(patterns[1:]):
            digits, group = digits[: -len(pattern)], digits[-len(pattern) :]
            groups.append(group.zfill(pattern.count("0")))
        groups.append(digits.zfill(patterns[0].count("0")))
    else:
        groups = [_decimal(number, patterns[0])]
    return "".join(groups.pop() if kind == "number" else text for kind, text in tokens).strip()


def _decimal(number: Decimal, pattern: str) -> str:
    if pattern.lower() == "general":
        return general(str(number))
    pattern, exponent, _ = pattern.upper().partition("E")
    number /= 1000 ** (len(pattern) - len(pattern.rstrip(",")))  # Each last comma is a thousand.
    whole, _, places = pattern.rstrip(",").partition(".")
    if exponent:
        return f"{float(number):.{len(places)}E}"
    number = number.quantize(Decimal(10) ** -len(places), ROUND_HALF_UP)
    before, _, after = format(number, ",f" if "," in whole else "f").partition(".")
    after = after.rstrip("0").ljust(places.count("0"), "0")
    return before.zfill(whole.count("0")) + ("." + after if after else "")


def _moment(days: float, tokens: list[tuple[str, str]], from_1904: bool) -> str:
    # Excel counts a 29 February 1900, so its days are right from the March after.
    start = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30 + (days < 60))
    time = start + timedelta(seconds=round(days * 86_400))
    codes = [text.lower() for kind, text in tokens if kind == "time"]
    hour = (time.hour - 1) % 12 + 1 if "am/pm" in codes else time.hour
    month, day = _MONTHS.split()[time.month - 1], _DAYS.split()[time.weekday()]
    parts = []
    for before, code, after in zip(["-", *codes], codes, [*codes[1:], "-"], strict=False):
        minutes = "h" in before or after[0] == "s"
        if code[0] in "md" and len(code) > 2:
            parts.append((month if code[0] == "m" else day)[: 3 if len(code) == 3 else None])
        elif code[0] == "y":
            parts.append(str(time.year)[-2 if len(code) < 3 else 0 :])
        elif code[0] in "a[":
            parts.append(
                ("PM" if time.hour >= 12 else "AM") if code[0] == "a" else str(int(days * 24))
            )
        else:
            values = {"m": time.minute if minutes else time.month, "d": time.day, "h": hour}
            parts.append(str(values.get(code[0], time.second)).zfill(len(code)))
    parts.reverse()
    return "".join(parts.pop() if kind == "time" else text for kind, text in tokens).strip()
