"""Volume, spread and volatility as multiples of the usual for the time of day.

Each is followed as a logarithm, in buckets of about ten seconds. A mean of logarithms is what
keeps one block trade or one stray print from passing for a surge.
"""

import math

import numpy as np

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ...ticks import MINUTE, SECOND
from .day_move import JUMP_FLOOR

SURGE_KINDS = ("volume_surge", "spread_blowout", "volatility_shift")
VOLUME, SPREAD, VOLATILITY, KINDS = 0, 1, 2, 3

BUCKET = 10 * SECOND
HOLD_SECONDS, RECENT_SECONDS, AVERAGE_SECONDS = (40.0, 60.0, 30.0), 900.0, 5 * 86_400.0
FEWEST_TICKS = 10.0  # a bucket of fewer counts for less, unless it is a bar
MULTIPLE = (6.0, 4.5, 4.0)  # of the usual, at which each matters
OVER_AVERAGE = (3.0, 1.5, 3.5)  # and of the average around the clock: a quiet hour is easily beaten
OVER_DAILY_PEAK = 2.0
LARGEST_RISE = math.log(25.0)
LONGEST_BUCKET = 30 * MINUTE
PERIODS, PERIOD, DAILY_RATE = 48, 30 * MINUTE, 0.3
UNIT = 256.0  # the daily pattern is kept in 16 bits, in these parts of a logarithm; 0 is unknown

BUCKETS: Fields = [
    ("start", np.int64),
    ("ticks", np.float32),
    ("trades", np.float32),
    ("quotes", np.float32),
    ("weight", np.float32, KINDS),  # how much each matters now; 1 is just enough
    ("day_move", np.float64),
    ("size_product", np.float64),  # a logarithm for each tick would cost more than all the rest
    ("log_sizes", np.float64),
    ("volume", np.float64),
    ("spreads", np.float64),
    ("squares", np.float64),
    ("net", np.float64),
]
SURGES: Fields = [
    ("length", np.int64),
    ("period", np.int64),
    ("block_share", np.float64),  # the log of all volume over that of the typical trades
    ("energy", np.float64),  # squared moves a second, around the clock
    ("age", np.float64),
    ("trend", np.float64),
    ("seconds", np.float64, KINDS),
    ("held", np.float64, KINDS),
    ("recent", np.float64, KINDS),
    ("average", np.float64, KINDS),
    ("usual", np.float64, KINDS),
    ("run_excess", np.float32, KINDS),
    ("run_sum", np.float32, KINDS),
    ("run_seconds", np.float32, KINDS),
    ("period_sum", np.float32, KINDS),
    ("period_seconds", np.float32, KINDS),
    ("period_peak", np.float32, KINDS),
    ("daily_mean", np.int16, (KINDS, PERIODS)),
    ("daily_peak", np.int16, (KINDS, PERIODS)),  # the lower of the last two days'
    ("last_peak", np.int16, (KINDS, PERIODS)),
]


@inlined
def add_tick(bucket: Record, is_trade: bool, size: float, spread: float, move: float) -> None:
    bucket.ticks += 1.0
    bucket.squares += move * move
    bucket.net += move
    if is_trade and size != 0.0:
        size = size if 1e-30 < size < 1e30 else 1.0
        bucket.trades += 1.0
        bucket.volume += size
        bucket.size_product *= size
        if not 1e-200 < bucket.size_product < 1e200:
            bucket.log_sizes += math.log(bucket.size_product)
            bucket.size_product = 1.0
    if spread == spread:
        bucket.quotes += 1.0
        bucket.spreads += spread


@inlined
def clipped_move(move: float, day_move: float, step: float) -> float:
    """A jump is another kind's business."""
    limit = max(2.5 * JUMP_FLOOR * day_move, 10.0 * step)
    return min(max(move, -limit), limit)


@inlined
def net_share(symbol: Record, day_move: float) -> float:
    """The volatility of the price over that of its ticks, which bounce or run."""
    share = day_move / math.sqrt(86_400.0 * symbol.energy + 1e-300)
    return min(max(share, 0.2), 3.0) if day_move else 1.0


@inlined
def _packed(logarithm: float) -> int:
    return int(min(max(logarithm * UNIT, -32_000.0), 32_000.0)) | 1


@tick_kernel
def _end_period(symbol: Record, kind: int) -> None:
    ended = symbol.period % PERIODS
    mean = symbol.period_sum[kind] / symbol.period_seconds[kind]
    before = symbol.daily_mean[kind, ended] / UNIT
    rate = DAILY_RATE if before else 1.0
    symbol.daily_mean[kind, ended] = _packed(before + rate * (mean - before))
    peak, earlier = _packed(symbol.period_peak[kind]), symbol.last_peak[kind, ended]
    symbol.daily_peak[kind, ended] = min(peak, earlier) if earlier else peak
    symbol.last_peak[kind, ended] = peak
    symbol.period_sum[kind] = symbol.period_seconds[kind] = 0.0


@tick_kernel
def _follow(symbol: Record, kind: int, value: float, seconds: float, trust: float) -> float:
    """Take in a bucket's value, and return how much the level that has held matters."""
    if not symbol.seconds[kind]:
        symbol.held[kind] = symbol.recent[kind] = value
    now = symbol.period % PERIODS
    usual, daily = symbol.recent[kind], symbol.daily_mean[kind, now]
    usual = symbol.usual[kind] = max(usual, daily / UNIT) if daily else usual
    rate = min(seconds / (HOLD_SECONDS[kind] + 0.5 * seconds), trust)
    held = symbol.held[kind] + rate * (min(value, usual + LARGEST_RISE) - symbol.held[kind])

    # A run lasts while the values stay above half of what matters, on the whole.
    excess = (value - usual - math.log(0.5 * MULTIPLE[kind])) * seconds
    symbol.run_excess[kind] = min(symbol.run_excess[kind] + excess, 2.0 * max(seconds, 30.0))
    if symbol.run_excess[kind] > 0.0:
        symbol.run_sum[kind] += value * seconds
        symbol.run_seconds[kind] += seconds
    else:
        symbol.run_excess[kind] = symbol.run_sum[kind] = symbol.run_seconds[kind] = 0.0

    symbol.seconds[kind] += seconds
    young = seconds / symbol.seconds[kind]
    amount, mature = math.exp(held), symbol.seconds[kind] > 2.0 * HOLD_SECONDS[kind]
    weight = math.exp(held - usual) / MULTIPLE[kind] if mature else 0.0
    if symbol.seconds[kind] > 20.0 * seconds:
        average = math.sqrt(symbol.energy) if kind == VOLATILITY else symbol.average[kind]
        weight = min(weight, amount / (OVER_AVERAGE[kind] * average))
    peak = symbol.daily_peak[kind, now]
    if peak:
        weight = min(weight, math.exp(held - peak / UNIT) / OVER_DAILY_PEAK)
    symbol.held[kind] = held
    symbol.recent[kind] += max(min(seconds / RECENT_SECONDS, 0.05), young) * (
        value - symbol.recent[kind]
    )
    slow = max(min(seconds / AVERAGE_SECONDS, 0.02), young)
    symbol.average[kind] += slow * (amount - symbol.average[kind])
    first = not symbol.period_seconds[kind]
    symbol.period_peak[kind] = held if first else max(symbol.period_peak[kind], held)
    symbol.period_sum[kind] += value * seconds
    symbol.period_seconds[kind] += seconds
    return weight


@tick_kernel
def close_bucket(
    bucket: Record, symbol: Record, time: int, local: int, steps: tuple[float, float]
) -> None:
    """`steps` is the price step in the units of the moves, and in those of the spreads."""
    length, period = time - bucket.start, (local - 1) // PERIOD
    if period != symbol.period:
        for kind in range(KINDS):
            if symbol.period_seconds[kind]:
                _end_period(symbol, kind)
        symbol.period = period
    is_bar = bucket.ticks == 1.0 and (length == symbol.length or length % MINUTE == 0)
    is_break = length > max(LONGEST_BUCKET, 10 * symbol.length)
    seconds, symbol.length = length / SECOND, length
    if bucket.start and length > 0:
        symbol.age += seconds
        rate = max(min(seconds / AVERAGE_SECONDS, 0.1), seconds / symbol.age)
        symbol.energy += rate * (bucket.squares / seconds - symbol.energy)
    if bucket.start and length > 0 and not is_break:
        if bucket.trades:
            typical = (bucket.log_sizes + math.log(bucket.size_product)) / bucket.trades
            volume = typical + math.log(bucket.trades / seconds)
            trust = 1.0 if is_bar else min(bucket.trades / FEWEST_TICKS, 1.0)
            bucket.weight[VOLUME] = _follow(symbol, VOLUME, volume, seconds, trust)
            blocks = math.log(bucket.volume / seconds) - volume
            symbol.block_share += 0.02 * (blocks - symbol.block_share)
        trust = 1.0 if is_bar else min(bucket.ticks / FEWEST_TICKS, 1.0)
        if bucket.quotes:
            spread = math.log(max(bucket.spreads / bucket.quotes, steps[1], 1e-50))
            bucket.weight[SPREAD] = _follow(symbol, SPREAD, spread, seconds, trust)
        # A steady run is a drift, so what the last buckets' trend explains is taken out.
        trend = symbol.trend * seconds
        explained = min(max(trend * bucket.net, 0.0), bucket.net**2) / bucket.ticks
        squares = bucket.squares - (0.0 if is_bar else explained)
        symbol.trend += 0.5 * (bucket.net / seconds - symbol.trend)
        noise = 0.5 * math.log((max(squares, 0.0) + 0.25 * steps[0] ** 2) / seconds)
        # One move says little about volatility, be it a bar's or a jump.
        trust = 0.25 if is_bar else min(trust, 0.3)
        bucket.weight[VOLATILITY] = _follow(symbol, VOLATILITY, noise, seconds, trust)
    bucket.start, bucket.size_product = time, 1.0
    bucket.ticks = bucket.trades = bucket.quotes = 0.0
    bucket.log_sizes = bucket.volume = bucket.spreads = bucket.squares = bucket.net = 0.0
