"""Trains the LSTM's starting weights on simulated markets: `make weights`."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
from safetensors import numpy as safetensors

from ...config.loading import load_settings
from ...detectors.contract import Observations
from ...detectors.registry import create_detector
from ...detectors.series import lstm
from ...detectors.series.lstm_training import train
from ...detectors.state import Arrays
from ...stream.shard.shard import Shard
from ...stream.ticks import Ticks
from .simulator import Market

MARKETS, TICKS = 48, 30_000


def _varied(ticks: Ticks, random: np.random.Generator) -> Ticks:
    """Other markets than the simulator's stocks: finer grids, prices that run as well as bounce,
    and large moves that bring on others within a few ticks."""
    moves = np.diff(ticks.price, prepend=ticks.price[0])
    pauses = np.diff(ticks.time, prepend=ticks.time[0])
    blend = random.uniform(0, 1)
    shocks = (1 - blend) * moves / moves.std() + blend * random.standard_t(8, len(moves))
    shocks *= (0.1 + pauses / pauses.mean()) ** random.uniform(-0.05, 0.2)
    shocks /= shocks.std()
    reaction, memory, follow = random.uniform([0.0, 0.85, -0.2], [0.2, 0.995, 0.3])
    variance = 1.0
    for row, shock in enumerate(shocks.tolist()):
        moves[row] = shock * variance**0.5 + follow * moves[row - 1]
        surprise = reaction * variance * (min(shock * shock, 16) - 1) / 2
        variance = min(max(variance + (1 - memory) * (1 - variance) + surprise, 0.2), 50)
    steps = np.rint(np.cumsum(moves) * 2 ** random.uniform(0, 3))
    return replace(ticks, price=1000 + (steps - steps.min()) / 100)


def _runs(ticks: Ticks) -> Arrays:
    """What the detector would keep for training, had it watched these ticks."""
    watch = load_settings().watches["jump_lstm"]
    seen: list[Observations] = []
    settings = load_settings().model_copy(update={"watches": {"jump_lstm": watch}})
    Shard(settings, on_scores=lambda name, batch, scores: seen.append(batch)).process(ticks)
    detector = create_detector("lstm")
    for observations in seen:
        detector.update(observations)
    return detector.shared


def trained() -> Arrays:
    random, kept = np.random.default_rng(0), []
    for seed in range(MARKETS):
        ticks = Market(1, rate=10 ** random.uniform(-1, 1.5), seed=seed).tape(count=TICKS)
        kept.append(_runs(_varied(ticks, random) if seed % 4 else ticks))
    runs = {name: np.concatenate([each[name] for each in kept]) for name in ("runs", "run_lengths")}
    order = random.permutation(len(runs["runs"]))
    blank = {name: np.zeros_like(kept[0][name]) for name in lstm.WEIGHTS}
    result = train(blank | {name: each[order] for name, each in runs.items()} | {"seed": order[:1]})
    print("Held-out loss, before and after:", result["held_out_loss"].round(4))
    result["head_weights"][0] = result["head_bias"][0] = 0  # direction is each market's own
    return {name: np.ascontiguousarray(result[name]) for name in lstm.WEIGHTS}


if __name__ == "__main__":
    safetensors.save_file(trained(), str(files(lstm.__package__) / "lstm.safetensors"))
