import pytest

from support.receivers import get
from support.records import Clock
from tickwatch.config.errors import RunError
from tickwatch.config.metrics import MetricsSettings
from tickwatch.sinks.metrics import Metrics
from tickwatch.sinks.server import serving


def test_health_and_readiness_follow_the_consuming_loop():
    clock = Clock()
    metrics = Metrics(MetricsSettings(), clock)
    with serving(metrics, MetricsSettings().host, 0) as port:

        def page(path):
            return get(f"http://127.0.0.1:{port}{path}")

        clock.now += 1000  # a slow start is no reason to restart
        assert (page("/healthz"), page("/readyz")) == ((200, "ok\n"), (503, "starting\n"))
        metrics.beat("broker unreachable")
        assert (page("/healthz")[0], page("/readyz")) == (200, (503, "broker unreachable\n"))
        metrics.beat()
        assert page("/readyz?verbose") == (200, "ok\n")
        assert "\ntickwatch_ready 1.0\n" in page("/metrics")[1]
        clock.now += 301
        assert page("/healthz") == (503, "the consuming loop has not turned for 301 s\n")
        assert page("/readyz")[0] == 503
        assert "\ntickwatch_ready 0.0\n" in page("/metrics")[1]
        assert page("/")[0] == 404
    assert page("/healthz")[0] == 0


def test_a_taken_port_is_one_clear_error():
    metrics = Metrics(MetricsSettings())
    with (
        serving(metrics, "127.0.0.1", 0) as port,
        pytest.raises(RunError, match=f"127.0.0.1:{port}: .* in use; .*--metrics-port"),
        serving(metrics, "127.0.0.1", port),
    ):
        pass
