"""Heartbeats, replies and refusals, in the forms that most feeds share."""

from typing import Any

from ..fields.names import field_of, plain
from ..fields.values import PLAIN_NUMBER

KIND_KEYS = ("type", "event", "channel", "op", "method", "action", "feed", "e")
HEARTBEATS = {"heartbeat", "heartbeats", "keepalive", "ping", "pong"}
REPLIES = {
    *("hello", "welcome", "connected", "ack", "info", "status", "systemstatus", "auth", "login"),
    *("subscribe", "subscribed", "subscription", "subscriptions", "subscriptionstatus"),
    *("unsubscribe", "unsubscribed"),
}
VERDICT_KEYS = (*KIND_KEYS, "status", "T")
FAILURES = ("error", "fail", "reject", "denied", "unauthorized", "timeout", "max_connections")
ERROR_KEYS = ("error", "err", "errorMessage", "err-msg")
CODE_KEYS = ("code", "retCode", "ret_code")
TEXT_KEYS = (*ERROR_KEYS, "ret_msg", "retMsg", "reason", "message", "msg", "desc", "data")
NUMBERS_IN_DATA = 3  # a time, a price and a size


def control_kind(message: Any) -> str | None:
    """Whether the message is called a heartbeat or a reply, if it holds nothing more."""
    words: list[Any]
    if type(message) is dict:
        if message.keys() - {"jsonrpc"} == {"result", "id"}:
            words = ["ack"]
        else:
            words = [*(message if len(message) == 1 else ()), *map(message.get, KIND_KEYS)]
    else:
        words = [message]
    names = {plain(word) for word in words if type(word) is str}
    kind = "heartbeat" if names & HEARTBEATS else "reply" if names & REPLIES else None
    # Some feeds send their trades under the name of the request, such as "subscribe".
    return kind if kind and not holds_data(message) and refusal(message) is None else None


def is_control_word(word: str) -> bool:
    return plain(word) in HEARTBEATS or plain(word) in REPLIES


def may_be_control(keys: tuple[str, ...]) -> bool:
    """Whether an object may be a heartbeat or a reply, whatever stands under its KIND_KEYS."""
    return {*keys} - {"jsonrpc"} == {"result", "id"} or (len(keys) == 1 and is_control_word(*keys))


def refusal(message: Any) -> str | None:
    """The feed's own words, if the message says that something failed."""
    if type(message) is not dict:
        return None
    verdicts = [word.lower() for key in VERDICT_KEYS if type(word := message.get(key)) is str]
    failures = [word for word in verdicts if any(part in word for part in FAILURES)]
    texts = [_text(message.get(key)) for key in TEXT_KEYS]
    codes = {float(message[key]) for key in CODE_KEYS if is_numeric(message.get(key))}
    if (
        failures
        or message.get("success") is False
        or any(message.get(key) for key in ERROR_KEYS)
        or (any(texts) and codes - {0, 200})
    ):
        return next(filter(None, texts + failures), "")
    return None


def _text(value: Any) -> str:
    if type(value) is dict:
        value = value.get("message") or value.get("msg")
    return value if type(value) is str else ""


def holds_data(message: Any) -> bool:
    """Whether some part has a price, or some inner part has as many numbers as a tick."""
    parts = [message] if type(message) in (dict, list) else []
    for part in parts:
        values = list(part.values()) if type(part) is dict else part
        numbers = [is_numeric(value) for value in values]
        if part is not message and sum(numbers) >= (NUMBERS_IN_DATA if part is not values else 2):
            return True
        names = zip(part, numbers, strict=True) if type(part) is dict else ()
        if any(numeric and _names_a_price(name) for name, numeric in names):
            return True
        parts += [value for value in values if type(value) in (dict, list)]
    return False


def is_numeric(value: Any) -> bool:
    if type(value) is str:
        return len(value) < 40 and PLAIN_NUMBER.fullmatch(value) is not None
    return type(value) in (int, float)


def _names_a_price(name: str) -> bool:
    found = field_of(name)
    return found is not None and found[0] in ("price", "bid", "ask")
