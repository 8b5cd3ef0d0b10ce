"""Messages for Slack's incoming webhooks."""

import html
from typing import Any

import orjson

from ..entry import Entry, printable, state_of
from ..held_back import HeldBack
from .destination import NEWS_FOR, Destination
from .endpoint import Endpoint

LONGEST_TEXT = 2000  # Slack refuses the whole message if one block's text is too long
MARKS = {"critical": "\N{LARGE RED CIRCLE}", "warning": "\N{LARGE ORANGE CIRCLE}"}
RESOLVED_MARK = "\N{LARGE GREEN CIRCLE}"


class Slack(Destination):
    max_age = NEWS_FOR
    pause = 1.0  # Slack's limit; it may not show the messages of a burst

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def send(self, item: Entry | HeldBack, now: float) -> None:
        if isinstance(item, HeldBack):
            headline, details = item.summary, item.id
        else:
            alert = item.alert
            mark = RESOLVED_MARK if alert.status == "resolved" else MARKS[alert.severity]
            headline = f"{mark} {alert.summary}"
            facts = alert.symbol, alert.kind, alert.severity, state_of(alert), alert.ts, alert.id
            details = " \N{MIDDLE DOT} ".join(facts)
        link = {"type": "mrkdwn", "text": f"<{html.escape(item.link)}|Open in the console>"}
        message = {
            # For notifications. Unescaped, a symbol such as <!channel> would ring everyone.
            "text": html.escape(_plain(headline)["text"], quote=False),
            "mrkdwn": False,
            "unfurl_links": False,
            "blocks": [
                {"type": "section", "text": _plain(headline)},
                {"type": "context", "elements": [_plain(details), *([link] if item.link else [])]},
            ],
        }
        self._endpoint.post(orjson.dumps(message))


def _plain(text: str) -> dict[str, Any]:
    return {"type": "plain_text", "text": printable(text)[:LONGEST_TEXT], "emoji": False}
