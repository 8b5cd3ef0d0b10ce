"""One small LSTM for all symbols of a shard: trained in torch, served here."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Section
from ..compiling import Record, inlined, look_ahead, tick_kernel, tick_vector_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields
from ..training.jobs import Training

UNITS, INPUTS = 8, 3
GATES = 4 * UNITS  # in torch's order: input, forget, cell, output
WARM_UP = 20
CLIP = 4.0
SCALE_RATE = 0.01
WIDEST_LOG_SPREAD = 2.0

# The rolling window that it trains on: short runs, each of one symbol, sampled from the stream.
RUNS, RUN_LENGTH, RUN_EVERY = 512, 32, 64
ABANDONED_AFTER = 2_000_000
LONGEST_TRAINING = 500_000  # observations between the start of a training and its use

SEEN, NEXT_TRAINING, NEXT_SWAP, GENERATION, NEXT_RUN, LAST_CLAIM = range(6)
WEIGHTS = ("gate_weights", "gate_bias", "head_weights", "head_bias")


class Lstm(Detector):
    """Forecasts the next value and its spread. Until first trained it is a plain z-score."""

    class Parameters(Section):
        first_training: int = Field(100_000, ge=1000)
        retrain_every: int = Field(2_000_000, ge=4000)
        seed: int = Field(0, ge=0, lt=2**32)

    usual_peak = 4.0

    def __init__(self, parameters: Any, signals: int = 1) -> None:
        super().__init__(parameters, signals)
        self.training: Training = Training(f"{__package__}.lstm_training:train")
        self.shared = {
            "gate_weights": np.zeros((INPUTS + UNITS, GATES), np.float32),
            "gate_bias": np.zeros(GATES, np.float32),
            "head_weights": np.zeros((2, UNITS), np.float32),
            "head_bias": np.zeros(2, np.float32),
            "runs": np.zeros((RUNS, RUN_LENGTH, 2), np.float32),  # value and floor, in scales
            "run_lengths": np.zeros(RUNS, np.int64),
            "run_starts": np.zeros(RUNS, np.int64),
            "counters": np.zeros(6, np.int64),
        }
        self.shared["counters"][NEXT_TRAINING] = parameters.first_training

    def symbol_state(self) -> Fields:
        return [
            ("hidden", np.float32, UNITS),
            ("cell", np.float32, UNITS),
            ("count", np.int64),
            ("variance", np.float64),
            ("generation", np.int64),
            ("run", np.int64),
            ("run_start", np.int64),
            ("mean", np.float32),
            ("spread", np.float32),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        gates, gate_bias, head, head_bias, runs, lengths, starts, counters = self.shared.values()
        network, window = (gates, gate_bias, head, head_bias), (runs, lengths, starts)
        state, done = (self.table.rows, *network, *window, counters, np.empty(GATES, np.float32)), 0
        self.training.resume()
        while done < len(observations):
            due = int(counters[NEXT_SWAP if self.training.under_way else NEXT_TRAINING])
            done = _score(*state, due, done, *observations.columns(), scores)
            if counters[SEEN] < due:
                break
            if self.training.under_way:
                self._swap()
            else:
                self._train()

    def _train(self) -> None:
        counters, every = self.shared["counters"], self.parameters.retrain_every
        seen = int(counters[SEEN])
        oldest_first = np.argsort(self.shared["run_starts"], kind="stable")
        self.training.start(
            {name: self.shared[name] for name in WEIGHTS}
            | {name: self.shared[name][oldest_first] for name in ("runs", "run_lengths")}
            | {"seed": np.array([self.parameters.seed + self.training.finished])}
        )
        counters[NEXT_SWAP] = seen + min(3 * seen, every // 2, LONGEST_TRAINING)
        counters[NEXT_TRAINING] = min(8 * seen, seen + every)

    def _swap(self) -> None:
        result = self.training.finish()
        serving_loss, new_loss = result["held_out_loss"]
        if new_loss < serving_loss:
            for name in WEIGHTS:
                self.shared[name][...] = result[name]
            self.shared["counters"][GENERATION] += 1


@tick_vector_kernel
def _tanh(x: Any) -> Any:
    """A Padé approximant, within 0.0001; unlike the library's tanh it vectorises."""
    single = np.float32
    x = min(max(x, single(-4.97)), single(4.97))
    square = x * x
    above = ((square + single(378)) * square + single(17325)) * square + single(135135)
    below = ((single(28) * square + single(3150)) * square + single(62370)) * square
    return x * above / (below + single(135135))


@tick_vector_kernel
def advance(
    symbol: Record,
    gate_weights: NDArray[np.float32],
    gate_bias: NDArray[np.float32],
    head_weights: NDArray[np.float32],
    head_bias: NDArray[np.float32],
    gates: NDArray[np.float32],
    value: Any,
    floor: Any,
) -> None:
    """One step of the network, leaving the next forecast in `mean` and `spread`."""
    half, size = np.float32(0.5), abs(value)
    for gate in range(GATES):
        total = gate_bias[gate] + value * gate_weights[0, gate]
        total += size * gate_weights[1, gate] + floor * gate_weights[2, gate]
        for unit in range(UNITS):
            total += symbol.hidden[unit] * gate_weights[INPUTS + unit, gate]
        # The sigmoid is a scaled tanh, so one loop serves all four gates.
        gates[gate] = _tanh(total if 2 * UNITS <= gate < 3 * UNITS else half * total)
    for unit in range(UNITS):
        entering = (half + half * gates[unit]) * gates[2 * UNITS + unit]
        symbol.cell[unit] = (half + half * gates[UNITS + unit]) * symbol.cell[unit] + entering
    for unit in range(UNITS):
        symbol.hidden[unit] = (half + half * gates[3 * UNITS + unit]) * _tanh(symbol.cell[unit])
    mean, log_spread = head_bias[0], head_bias[1]
    for unit in range(UNITS):
        mean += head_weights[0, unit] * symbol.hidden[unit]
        log_spread += head_weights[1, unit] * symbol.hidden[unit]
    symbol.mean = mean
    widest = np.float32(WIDEST_LOG_SPREAD)
    symbol.spread = math.exp(min(max(log_spread, -widest), widest))


@inlined
def _claim_run(symbol: Record, lengths: Any, starts: Any, counters: Any) -> None:
    run = counters[NEXT_RUN]
    counters[NEXT_RUN], counters[LAST_CLAIM] = (run + 1) % RUNS, counters[SEEN]
    being_filled = 0 < lengths[run] < RUN_LENGTH
    if not being_filled or counters[SEEN] - starts[run] > ABANDONED_AFTER:
        lengths[run], starts[run] = 0, counters[SEEN]
        symbol.run, symbol.run_start = run, counters[SEEN]


@tick_kernel
def _score(
    symbols: NDArray[Any],
    gate_weights: NDArray[np.float32],
    gate_bias: NDArray[np.float32],
    head_weights: NDArray[np.float32],
    head_bias: NDArray[np.float32],
    runs: NDArray[np.float32],
    lengths: NDArray[np.int64],
    starts: NDArray[np.int64],
    counters: NDArray[np.int64],
    gates: NDArray[np.float32],
    due: int,
    first: int,
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> int:
    """Score from row `first` until `due` observations have been seen. Returns the next row."""
    score, expected, scales, _ = scores
    for row in range(first, len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        if counters[SEEN] >= due:
            return row
        if not math.isfinite(values[row, 0]):
            continue
        symbol, value = symbols[slots[row]], values[row, 0] / stretch[row]
        counters[SEEN] += 1
        symbol.count += 1
        if symbol.count == 1 or symbol.generation != counters[GENERATION]:
            # Memories made by other weights mean nothing to these.
            symbol.generation, symbol.mean, symbol.spread = counters[GENERATION], 0.0, 1.0
            for unit in range(UNITS):
                symbol.hidden[unit] = symbol.cell[unit] = 0.0
        scale = max(math.sqrt(symbol.variance), resolution[row])
        if symbol.count > WARM_UP:
            forecast, spread = symbol.mean * scale, max(symbol.spread * scale, resolution[row])
            score[row] = abs(value - forecast) / spread
            expected[row], scales[row] = forecast * stretch[row], spread * stretch[row]
            value = min(max(value, -CLIP * scale), CLIP * scale)
            scaled, floor = np.float32(value / scale), np.float32(resolution[row] / scale)
            if counters[GENERATION]:
                advance(
                    symbol, gate_weights, gate_bias, head_weights, head_bias, gates, scaled, floor
                )
            if symbol.run_start == 0 and counters[SEEN] - counters[LAST_CLAIM] >= RUN_EVERY:
                _claim_run(symbol, lengths, starts, counters)
            if symbol.run_start:
                run = symbol.run
                if starts[run] == symbol.run_start:
                    runs[run, lengths[run], 0], runs[run, lengths[run], 1] = scaled, floor
                    lengths[run] += 1
                if starts[run] != symbol.run_start or lengths[run] == RUN_LENGTH:
                    symbol.run_start = 0
        symbol.variance += max(SCALE_RATE, 1.0 / symbol.count) * (value * value - symbol.variance)
    return len(slots)
