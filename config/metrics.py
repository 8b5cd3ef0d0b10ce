"""What the monitor shows to Prometheus, and where."""

from .section import Section


class MetricsSettings(Section):
    """The `[metrics]` table."""
