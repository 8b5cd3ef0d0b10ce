"""The alert record, posted with a signature that Standard Webhooks libraries can verify."""

import base64
import hmac
from urllib.parse import quote

import orjson

from ..entry import Entry
from ..held_back import HeldBack
from .destination import Destination
from .endpoint import Endpoint

SHORTEST_KEY = 24


class Webhook(Destination):
    def __init__(self, endpoint: Endpoint, secret: str) -> None:
        self._endpoint = endpoint
        encoded = secret.removeprefix("whsec_")
        try:
            self._key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
        except ValueError:
            self._key = b""
        if len(self._key) < SHORTEST_KEY:
            raise ValueError(
                f"secret must be {SHORTEST_KEY} bytes or more in base64; "
                "make one with `openssl rand -base64 32`"
            )

    def send(self, item: Entry | HeldBack, now: float) -> None:
        identity = quote(item.alert.id if isinstance(item, Entry) else item.id, safe=":")
        body = (
            orjson.dumps(orjson.loads(item.body) | {"link": item.link}) if item.link else item.body
        )
        signed = f"{identity}.{int(now)}.".encode() + body
        signature = base64.b64encode(hmac.digest(self._key, signed, "sha256")).decode()
        headers = {
            "Webhook-Id": identity,
            "Webhook-Timestamp": str(int(now)),
            "Webhook-Signature": f"v1,{signature}",
            "Idempotency-Key": identity,
        }
        self._endpoint.post(body, headers)
