"""A message's bytes into JSON values, within the limits."""

import re
from typing import Any

import orjson

from ...config.limits import Limits
from ..fields.values import UnusableError, shown

# Python's json module writes these bare words, which JSON lacks. Strings are matched to pass them.
_BARE_WORD = re.compile(rb'"(?:[^"\\]|\\.)*+"?|(NaN|-?Infinity)', re.DOTALL)
_LAST_COMMA = re.compile(rb'"(?:[^"\\]|\\.)*+"?|,\s*+([\]}])', re.DOTALL)


def check_size(value: bytes, limits: Limits) -> None:
    if len(value) > limits.message_bytes:
        raise UnusableError(
            "too_large",
            f"the message has {len(value):,} bytes, and limits.message_bytes is "
            f"{limits.message_bytes:,}",
        )


def too_deep(limits: Limits) -> UnusableError:
    return UnusableError(
        "too_deep", f"the message is nested deeper than limits.json_depth, {limits.json_depth}"
    )


def parse_json(value: bytes, limits: Limits) -> Any:
    try:
        message = orjson.loads(value)
    except orjson.JSONDecodeError as error:
        message = _parse_leniently(value, error, limits)
    brackets = value.count(b"{") + value.count(b"[")
    if brackets > limits.json_depth and _is_deeper(message, limits.json_depth):
        raise too_deep(limits)
    return message


def _parse_leniently(value: bytes, error: orjson.JSONDecodeError, limits: Limits) -> Any:
    if value.strip() in (b"ping", b"pong"):
        return "ping"
    mended = value.removeprefix(b"\xef\xbb\xbf")
    if b"NaN" in mended or b"Infinity" in mended:
        mended = _BARE_WORD.sub(lambda match: b'"%s"' % match[1] if match[1] else match[0], mended)
    if "trailing comma" in error.msg:
        mended = _LAST_COMMA.sub(lambda match: match[1] or match[0], mended)
    try:
        return orjson.loads(mended)
    except orjson.JSONDecodeError:
        if "depth" in error.msg or value.lstrip().startswith(b"[" * (limits.json_depth + 1)):
            raise too_deep(limits) from None
        text = shown(value[:80].decode(errors="replace"))
        raise UnusableError("invalid_json", f"{text} is not JSON: {error.msg}") from None


def _is_deeper(message: Any, limit: int) -> bool:
    level = [message]
    for _ in range(limit):
        level = [
            child
            for parent in level
            if type(parent) in (dict, list)
            for child in (parent.values() if type(parent) is dict else parent)
        ]
        if not level:
            return False
    return any(type(value) in (dict, list) for value in level)
