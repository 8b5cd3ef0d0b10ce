"""A console in this process or as a command, and calls to its API."""

import contextlib
import json
import re
import urllib.error
import urllib.request

from tickwatch.console.web.guard import Guard
from tickwatch.console.web.server import serving

from .receivers import running
from .services import TICKWATCH, eventually


class Api:
    def __init__(self, address):
        self.address = address

    def call(self, path, body=None, **headers):
        """The status, and the answer as JSON if it is that. Headers have `_` for `-`."""
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        asked = urllib.request.Request(
            f"{self.address}/{path}", data, {"Content-Type": "application/json"} | named
        )
        try:
            reply = urllib.request.urlopen(asked, timeout=60)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            text, kind = reply.read().decode(), reply.headers.get_content_type()
            return reply.status, json.loads(text) if kind == "application/json" else text

    def get(self, path):
        status, answer = self.call(f"api/{path}")
        assert status == 200, answer
        return answer

    def incidents(self, query="state=all"):
        return self.get(f"incidents?{query}")["incidents"]

    def act(self, sort, **fields):
        status, answer = self.call("api/actions", {"type": sort, "by": "ann"} | fields)
        assert status == 201, answer
        return answer


@contextlib.contextmanager
def served(desk, settings):
    anywhere = settings.console.model_copy(update={"port": 0})
    with serving(desk, anywhere, Guard(anywhere)) as address:
        yield Api(address)


@contextlib.contextmanager
def console(log, *flags, **options):
    """`tickwatch console`, which must end cleanly when it is told to."""
    log.unlink(missing_ok=True)
    with running([TICKWATCH, "console", "--port", "0", *flags], log, **options) as process:

        def address():
            assert process.poll() is None, log.read_text()
            return re.search(r"console is at (\S+)\n", log.read_text())

        api = Api(eventually(address, "the console", 300)[1])
        api.process = process
        yield api
        process.terminate()
        assert (process.wait(60), "Traceback" in log.read_text()) == (0, False)
