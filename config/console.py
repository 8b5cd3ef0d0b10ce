"""The supervisor's page: where it listens, who may use it, and its limits."""

from ipaddress import ip_network
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PositiveInt

from .section import Section
from .watches import Names


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    extras = parts.username or parts.query or parts.fragment or not url.isprintable() or " " in url
    if url and (parts.scheme not in ("http", "https") or not parts.hostname or extras):
        raise ValueError("write an address like https://watch.example.com")
    return url.rstrip("/")


def _networks(names: tuple[str, ...]) -> tuple[str, ...]:
    try:
        return tuple(str(ip_network(name, strict=False)) for name in names)
    except ValueError:
        raise ValueError("write addresses or networks like 10.0.0.7 or 10.0.0.0/24") from None


class ConsoleSettings(Section):
    """The `[console]` table."""

    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    """The address to listen on. Any but loopback needs a token or `user_header`."""
    port: Annotated[int, Field(ge=0, le=65_535)] = 9479
    """The port of the page and its API. 0 takes any free port."""
    url: Annotated[str, AfterValidator(_web_address)] | None = None
    """The address at which people open the console, for the links in notifications. Unset, it is
    `http://127.0.0.1:PORT`; `""` leaves the links out."""
    allowed_hosts: Names = ()
    """Further names by which the console may be addressed, besides that of `url`."""
    token_file: Path | None = None
    """A file with the token that may read and act. `TICKWATCH_CONSOLE_TOKEN` can hold it too."""
    read_token_file: Path | None = None
    """A file with the token that may only read. `TICKWATCH_CONSOLE_READ_TOKEN` can hold it too."""
    user_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] | None = None
    """The header in which a proxy names the user whom it has signed in, such as
    `X-Forwarded-User`."""
    trusted_proxies: Annotated[Names, AfterValidator(_networks)] = ("127.0.0.0/8", "::1/128")
    """The addresses or networks from which `user_header` is believed."""
    history: PositiveInt = 100_000
    """The most resolved incidents that the console holds, at about 2 KB each. The oldest go."""
    connections: PositiveInt = 200
    """The most open connections. Further ones are answered with 503 and closed."""
    publish: bool = True
    """Whether workers write the ticks around each incident, and their health, to
    `GROUP.console`. Keeping the recent ticks takes 4 KB for each symbol."""

    @property
    def address(self) -> str:
        """Where links lead; empty if there are to be none."""
        return f"http://127.0.0.1:{self.port}" * bool(self.port) if self.url is None else self.url
