"""Posting JSON over HTTP."""

import time
import urllib.request
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit

from .destination import DeliveryError

TIMEOUT = 10.0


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
        self._opener = urllib.request.build_opener(_NoRedirects)

    def post(self, body: bytes, headers: Mapping[str, str] | None = None) -> None:
        request = urllib.request.Request(self._url, body, {**self._headers, **(headers or {})})
        try:
            self._opener.open(request, timeout=TIMEOUT).close()
        except HTTPError as reply:
            with reply:
                wait = _seconds_to_wait(reply.headers.get("Retry-After", ""))
            raise DeliveryError(f"HTTP {reply.code}", wait) from None
        except OSError as error:
            cause = error.reason if isinstance(error, URLError) else error
            raise DeliveryError(getattr(cause, "strerror", None) or str(cause)) from None
        except (HTTPException, UnicodeError) as error:
            raise DeliveryError(f"no HTTP exchange ({type(error).__name__})") from None


def _seconds_to_wait(retry_after: str) -> float:
    """The header holds seconds or a date."""
    try:
        date = parsedate_tz(retry_after)
        seconds = mktime_tz(date) - time.time() if date else float(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return seconds if seconds > 0 else 0.0
