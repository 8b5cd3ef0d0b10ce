"""Posting JSON over HTTP."""

import re
import time
import urllib.request
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit

from ..entry import printable
from .destination import DeliveryError

TIMEOUT = 10.0
LONGEST_REASON = 200
LONGEST_REPLY = 65_536  # bytes read of a refusal


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one turns the POST into a GET, which succeeds without delivering anything."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Endpoint:
    def __init__(self, url: str, authorization: str | None = None) -> None:
        """Raises ValueError, which never quotes the address: Slack's is a secret."""
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not all("!" <= each <= "~" for each in url):
            raise ValueError("url must be like https://host/path, with other characters %-encoded")
        if parts.username is not None:
            raise ValueError("url may not hold a user or password; use the key authorization")
        self._url = url
        self._headers = {"Content-Type": "application/json", "User-Agent": "tickwatch"}
        if authorization is not None:
            if not (authorization.isascii() and authorization.isprintable()):
                raise ValueError("authorization must be one line, such as: Bearer TOKEN")
            self._headers["Authorization"] = authorization
        self._secrets = _secrets(url, authorization or "")
        self._opener = urllib.request.build_opener(_NoRedirects)

    def post(self, body: bytes, headers: Mapping[str, str] | None = None) -> None:
        request = urllib.request.Request(self._url, body, {**self._headers, **(headers or {})})
        try:
            self._opener.open(request, timeout=TIMEOUT).close()
        except HTTPError as reply:
            with reply:
                wait = _seconds_to_wait(reply.headers.get("Retry-After", ""))
                reason = self._reason(reply)
            raise DeliveryError(f"HTTP {reply.code}{reason and ': '}{reason}", wait) from None
        except OSError as error:
            cause = error.reason if isinstance(error, URLError) else error
            raise DeliveryError(getattr(cause, "strerror", None) or str(cause)) from None
        except (HTTPException, UnicodeError) as error:
            raise DeliveryError(f"no HTTP exchange ({type(error).__name__})") from None

    def _reason(self, reply: HTTPError) -> str:
        """The receiver's own words, such as Slack's channel_is_archived, fit for the log."""
        try:
            text = " ".join(reply.read1(LONGEST_REPLY).decode(errors="replace").split())
        except (OSError, HTTPException):
            return ""
        if reply.code < 400 or text.startswith("<"):  # a redirect or a web page
            return ""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return printable(text[:LONGEST_REASON])


def _secrets(url: str, authorization: str) -> list[str]:
    """What a refusal may quote of the request, longest first. Plain words of a path are none."""
    parts = urlsplit(url)
    pieces = re.split(r"[/&=]", f"{parts.path}/{parts.query}")
    found = {each for each in pieces if len(each) > 3 and not re.fullmatch("[a-z]{,10}", each)}
    found |= {parts.hostname or "", parts.path.rstrip("/"), parts.query}
    found |= {*map(unquote, found), *authorization.split()[-1:]}
    return sorted(filter(None, found), key=len, reverse=True)


def _seconds_to_wait(retry_after: str) -> float:
    """The header holds seconds or a date."""
    try:
        date = parsedate_tz(retry_after)
        seconds = mktime_tz(date) - time.time() if date else float(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return seconds if seconds > 0 else 0.0
