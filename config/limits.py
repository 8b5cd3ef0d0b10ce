"""Bounds on what a feed can make the monitor hold."""

from pydantic import PositiveInt

from .section import Duration, Section


class Limits(Section):
    message_bytes: PositiveInt = 1 << 20
    json_depth: PositiveInt = 32
    symbol_bytes: PositiveInt = 128
    symbols_per_shard: PositiveInt = 100_000
    symbol_expiry: Duration = 35 * 86_400.0  # longer than the gap between monthly bars
