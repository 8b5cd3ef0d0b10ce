"""The far ends of alerts and metrics: an HTTP receiver, Alertmanager and Prometheus."""

import contextlib
import json
import subprocess
import threading
import time
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.parse import urlencode

import yaml

from .services import eventually, free_port, require_program

DEPLOY = Path(__file__).parents[2] / "deploy"


def get(url):
    """The status and text of a page; status 0 if nothing listens."""
    try:
        with urllib.request.urlopen(url, timeout=60) as reply:
            return reply.status, reply.read().decode()
    except HTTPError as reply:
        with reply:
            return reply.code, reply.read().decode()
    except OSError:
        return 0, ""


class Receiver(ThreadingHTTPServer):
    """Records each request, and answers with `status`, `reply_headers` and `reply`."""

    def __init__(self, status=200):
        super().__init__(("127.0.0.1", 0), _Recording)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.status, self.reply_headers, self.requests = status, {}, []
        self.reply = b""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def accepted(self):
        return [json.loads(each.body) for each in self.requests if each.status == 200]

    def notified(self, status, **labels):
        """As Alertmanager's receiver: the alerts with this status and these labels."""
        alerts = [each for body in self.accepted() for each in body["alerts"]]
        return [
            a for a in alerts if a["status"] == status and labels.items() <= a["labels"].items()
        ]


class _Recording(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status = self.server.status
        seen = {"path": self.path, "headers": dict(self.headers), "time": time.time()}
        self.server.requests.append(SimpleNamespace(body=body, status=status, **seen))
        self.send_response(status)
        for name, value in self.server.reply_headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(self.server.reply)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def running(command, log, **options):
    """A process that is ended with the block. Its output shows if the test fails."""
    with log.open("ab") as output:
        process = subprocess.Popen(command, **{"stdout": output, "stderr": output} | options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        print(f"--- {log.name}\n{log.read_text()[-4000:]}")


@contextlib.contextmanager
def _server(program, folder, config, *flags):
    path, address = folder / f"{program}.yml", f"127.0.0.1:{free_port()}"
    path.write_text(yaml.safe_dump(config))
    command = [require_program(program, program), f"--config.file={path}", *flags]
    with running([*command, f"--web.listen-address={address}"], folder / f"{program}.log"):
        eventually(lambda: get(f"http://{address}/-/ready")[0] == 200, program)
        yield f"http://{address}"


def alertmanager(folder, receiver):
    """The shipped example, made quick and pointed at `receiver`. Gives its address."""
    config = yaml.safe_load((DEPLOY / "alertmanager/alertmanager.yml").read_text())
    config["route"] |= {"group_wait": "1s", "group_interval": "1s"}
    for each in config["receivers"]:
        each["webhook_configs"] = [{"url": f"{receiver.url}/{each['name']}"}]
    flags = f"--storage.path={folder / 'alertmanager'}", "--cluster.listen-address="
    return _server("prometheus-alertmanager", folder, config, *flags)


def prometheus(folder, targets, alertmanager_url):
    """The shipped settings and rules, made quick. `targets` maps its jobs to ports."""
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    (manager,) = config["alerting"]["alertmanagers"]
    manager["static_configs"] = [{"targets": [alertmanager_url.removeprefix("http://")]}]
    for job in config["scrape_configs"]:
        job.pop("dns_sd_configs", None)
        job["static_configs"] = [{"targets": [f"127.0.0.1:{targets[job['job_name']]}"]}]
    return _server("prometheus", folder, config, f"--storage.tsdb.path={folder / 'prometheus'}")


def ask(prometheus_url, endpoint, **parameters):
    status, text = get(f"{prometheus_url}/api/v1/{endpoint}?{urlencode(parameters)}")
    assert status == 200, text
    return json.loads(text)["data"]
