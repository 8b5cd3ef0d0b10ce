"""Who may see the console, and who may act."""

import hmac
import os
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from pathlib import Path
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from ...config.console import ConsoleSettings
from ...config.errors import InputError
from ...config.subscriptions import Secret

SHORTEST_TOKEN = 16
TOKEN, READ_TOKEN = "TICKWATCH_CONSOLE_TOKEN", "TICKWATCH_CONSOLE_READ_TOKEN"


@dataclass(frozen=True)
class Caller:
    may_act: bool
    name: str | None = None  # if a proxy vouches for it


class Guard:
    def __init__(self, settings: ConsoleSettings) -> None:
        self._token = _token(settings.token_file, TOKEN)
        self._read_token = _token(settings.read_token_file, READ_TOKEN)
        self._header = settings.user_header
        self._proxies = [ip_network(each) for each in settings.trusted_proxies]
        self._open = not (self._token or self._read_token or self._header)
        address = _address(settings.host)
        self._local = address.is_loopback if address else settings.host.lower() == "localhost"
        if self._open and not self._local:
            raise InputError(
                f"anyone who can reach {settings.host} could read prices and mute alerts; set "
                f"{TOKEN} (try `openssl rand -hex 32`), or --user-header behind a proxy that signs "
                "users in"
            )
        if self._token and self._token == self._read_token:
            raise InputError("the read-only token must differ from the one that may act")
        public = urlsplit(settings.url or "")
        names = ["localhost", settings.host, public.hostname or "", *settings.allowed_hosts]
        self._names = {name.lower() for name in names if name}
        self._origin = f"{public.scheme}://{public.netloc}".lower()

    def check_address(self, request: Request) -> None:
        """Keeps other sites' pages out, even one whose name has been pointed at this machine."""
        host = request.headers.get("host", "").lower()
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        address = _address(name)
        if not (name in self._names or (address and (address.is_loopback or not self._local))):
            raise HTTPException(421, "this name is not in console.url or console.allowed_hosts")
        origin = request.headers.get("origin")
        own = f"http://{host}", f"https://{host}", self._origin
        if origin is not None and origin.lower() not in own:
            raise HTTPException(403, "requests from other sites' pages are refused")

    def caller(self, request: Request) -> Caller:
        if self._open:
            return Caller(may_act=True)
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        token = given.strip().encode("latin-1") if scheme.lower() == "bearer" else b""
        name = self._vouched_for(request)
        for known, may_act in (self._token, True), (self._read_token, False):
            if known and hmac.compare_digest(token, known):
                return Caller(may_act, name)
        if name:
            return Caller(may_act=True, name=name)
        if self._token or self._read_token:
            raise HTTPException(401, "a valid token is needed", {"WWW-Authenticate": "Bearer"})
        raise HTTPException(403, f"no {self._header} came from one of console.trusted_proxies")

    def _vouched_for(self, request: Request) -> str | None:
        peer = request.client and _address(request.client.host)
        if not (self._header and peer and any(peer in each for each in self._proxies)):
            return None
        # With two, the proxy has added its own and passed on the client's.
        names = request.headers.getlist(self._header)
        return names[0].encode("latin-1").decode(errors="replace") if len(names) == 1 else None


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _token(file: Path | None, variable: str) -> bytes | None:
    if not (file or os.getenv(variable)):
        return None
    try:
        token = (Secret(file=file) if file else Secret(env=variable)).read(Path())
    except ValueError as error:
        raise InputError(f"the console's token: {error}") from None
    if len(token) < SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"the token in {file or variable} needs {SHORTEST_TOKEN} or more ASCII characters "
            "on one line; make one with `openssl rand -hex 32`"
        )
    return token.encode()
