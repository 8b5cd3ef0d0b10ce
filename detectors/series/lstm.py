"""One small LSTM for all symbols of a shard: trained in torch, served here."""

import math
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from safetensors import numpy as safetensors

from ...config.section import Section
from ..compiling import Record, inlined, look_ahead, tick_kernel, tick_vector_kernel
from ..contract import Detector, Observations, Scores
from ..state import Arrays, Fields
from ..training.jobs import Training

UNITS, INPUTS = 8, 6  # the last value, its size, the floor, a fast and a slow scale, the pause
GATES = 4 * UNITS  # in torch's order: input, forget, cell, output
WARM_UP = 20
CLIP = 4.0
SCALE_RATE, FAST_RATE, SLOW_RATE, GAP_RATE = 0.01, 0.12, 0.001, 0.01
RECORDED = INPUTS + 1  # for training, also the value that followed
WIDEST_LOG_SPREAD = 2.0

# The rolling window that it trains on: short runs, each of one symbol, sampled from the stream.
RUNS, RUN_LENGTH, RUN_EVERY = 512, 32, 64
ABANDONED_AFTER = 2_000_000
LONGEST_TRAINING = 500_000  # observations between the start of a training and its use

SEEN, NEXT_TRAINING, NEXT_SWAP, GENERATION, NEXT_RUN, LAST_CLAIM = range(6)
WEIGHTS = ("gate_weights", "gate_bias", "head_weights", "head_bias")
NO_GAIN = {"held_out_loss": np.zeros(2)}  # a training's result that leaves the weights alone


@cache
def starting_weights() -> Arrays:
    """Trained on the simulator, by `make weights`. With unit-free inputs, they suit any symbol."""
    return safetensors.load((files(__package__) / "lstm.safetensors").read_bytes())


class Lstm(Detector):
    """Forecasts how large the next value will be, from recent ones and the pause before it."""

    class Parameters(Section):
        first_training: int = Field(100_000, ge=1000)
        retrain_every: int = Field(2_000_000, ge=4000)
        seed: int = Field(0, ge=0, lt=2**32)

    usual_peak = 4.0

    def __init__(self, parameters: Any, signals: int = 1) -> None:
        super().__init__(parameters, signals)
        self.training: Training = Training(f"{__package__}.lstm_training:train", NO_GAIN)
        self.shared = {
            **{name: starting_weights()[name].copy() for name in WEIGHTS},
            "runs": np.zeros((RUNS, RUN_LENGTH, RECORDED), np.float32),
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
            ("time", np.int64),
            *((name, np.float32) for name in ("last", "fast", "slow", "gap")),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        gates, gate_bias, head, head_bias, runs, lengths, starts, counters = self.shared.values()
        network, window = (gates, gate_bias, head, head_bias), (runs, lengths, starts)
        state, done = (self.table.rows, *network, *window, counters, *_scratch()), 0
        self.training.resume()
        while done < len(observations):
            due = int(counters[NEXT_SWAP if self.training.under_way else NEXT_TRAINING])
            done = _score(*state, due, done, observations.time, *observations.columns(), scores)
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


def _scratch() -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    return np.empty(INPUTS, np.float32), np.empty(GATES, np.float32)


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
    inputs: NDArray[np.float32],
    gates: NDArray[np.float32],
) -> tuple[Any, Any]:
    """One step of the network. Returns the mean and the spread of the value to come."""
    half = np.float32(0.5)
    for gate in range(GATES):
        total = gate_bias[gate]
        for index in range(INPUTS):
            total += inputs[index] * gate_weights[index, gate]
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
    widest = np.float32(WIDEST_LOG_SPREAD)
    return mean, math.exp(min(max(log_spread, -widest), widest))


@inlined
def _fill_inputs(
    inputs: NDArray[np.float32], symbol: Record, scale: float, floor: float, pause: float
) -> None:
    """All are ratios near 1, so one network serves every symbol."""
    unit = 1.0 / scale
    inputs[0] = symbol.last * unit
    inputs[1], inputs[2] = abs(inputs[0]), floor * unit
    inputs[3], inputs[4] = symbol.fast * unit, min(symbol.slow * unit, CLIP)
    inputs[5] = min(math.sqrt(pause / (symbol.gap + 1e-9)), CLIP)


@inlined
def _claim_run(symbol: Record, lengths: Any, starts: Any, counters: Any) -> None:
    run = counters[NEXT_RUN]
    counters[NEXT_RUN], counters[LAST_CLAIM] = (run + 1) % RUNS, counters[SEEN]
    being_filled = 0 < lengths[run] < RUN_LENGTH
    if not being_filled or counters[SEEN] - starts[run] > ABANDONED_AFTER:
        lengths[run], starts[run] = 0, counters[SEEN]
        symbol.run, symbol.run_start = run, counters[SEEN]


@inlined
def _record(
    symbol: Record, runs: Any, lengths: Any, starts: Any, inputs: Any, value: float
) -> None:
    run = symbol.run
    if starts[run] == symbol.run_start:
        for index in range(INPUTS):
            runs[run, lengths[run], index] = inputs[index]
        runs[run, lengths[run], INPUTS] = min(max(value, -3.0 * CLIP), 3.0 * CLIP)
        lengths[run] += 1
    if starts[run] != symbol.run_start or lengths[run] == RUN_LENGTH:
        symbol.run_start = 0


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
    inputs: NDArray[np.float32],
    gates: NDArray[np.float32],
    due: int,
    first: int,
    times: NDArray[np.int64],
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
            symbol.generation = counters[GENERATION]
            for unit in range(UNITS):
                symbol.hidden[unit] = symbol.cell[unit] = 0.0
        scale = max(math.sqrt(symbol.variance), resolution[row])
        pause = max(times[row] - symbol.time, 0) * 1e-9 if symbol.time else 0.0
        if symbol.count > WARM_UP:
            floor = resolution[row] / stretch[row]  # the network may take the stretch back
            _fill_inputs(inputs, symbol, scale, floor, pause)
            mean, spread = advance(
                symbol, gate_weights, gate_bias, head_weights, head_bias, inputs, gates
            )
            forecast, spread = mean * scale, max(spread * scale, floor)
            score[row] = abs(value - forecast) / spread
            expected[row], scales[row] = forecast * stretch[row], spread * stretch[row]
            if symbol.run_start == 0 and counters[SEEN] - counters[LAST_CLAIM] >= RUN_EVERY:
                _claim_run(symbol, lengths, starts, counters)
            if symbol.run_start:
                _record(symbol, runs, lengths, starts, inputs, value / scale)
            value = min(max(value, -CLIP * scale), CLIP * scale)
            pause = min(pause, 50.0 * symbol.gap + 1.0)
        young = 1.0 / symbol.count
        symbol.variance += max(SCALE_RATE, young) * (value * value - symbol.variance)
        symbol.fast += max(FAST_RATE, young) * (abs(value) - symbol.fast)
        symbol.slow += max(SLOW_RATE, young) * (abs(value) - symbol.slow)
        symbol.gap += max(GAP_RATE, young) * (pause - symbol.gap)
        symbol.time, symbol.last = times[row], value
    return len(slots)
