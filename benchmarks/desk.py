"""What a desk reads at the default settings: python benchmarks/desk.py FOLDER [--ablation]

FOLDER holds tapes of ticks, one instrument to a file, each of several days. Faults that no one
would argue about are planted in them, two a day, and the same tapes are also replayed untouched.
"""

import argparse
import statistics
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tickwatch.config.loading import load_settings
from tickwatch.evaluation.measures.detection import alert_time
from tickwatch.evaluation.simulation.faults import Fault, Habit
from tickwatch.evaluation.simulation.injection import Injector
from tickwatch.evaluation.simulation.tape import values
from tickwatch.stream.files.reading import read_ticks
from tickwatch.stream.shard.shard import Shard
from tickwatch.stream.ticks import DAY, HOUR, MINUTE, SECOND, concatenate

STATISTICAL = ["price_jump", "price_drift", "volatility_shift", "volume_surge", "spread_blowout"]
KINDS = [*STATISTICAL, "frozen", "stale"]
BUSY_TICKS, SAMPLE, GRACE, AFTERMATH = 150, 5 * MINUTE, MINUTE, 10 * MINUTE
UNTRAINED = {"watches.jump_lstm.parameters.first_training": 10**12}


@dataclass
class Outcome:
    delay: float | None  # seconds to the first record, if there was one
    named: bool
    records: int


class Tape:
    def __init__(self, path):
        self.name = path.name.partition(".")[0]
        self.ticks = ticks = concatenate(read_ticks([path], load_settings()))
        (self.symbol,) = set(ticks.symbol.names)
        time, level = ticks.time, np.log(values(ticks, prices=True))
        self._time, self._level = time, level = time[level == level], level[level == level]
        traded = not np.isnan(ticks.price).all()
        moves = np.abs(np.diff(ticks.price if traded else ticks.bid)).round(9)
        sizes, counts = np.unique(moves[moves > 0], return_counts=True)
        self._step = float(sizes[counts.argmax()])
        self._kinds = [k for k in KINDS if k != ("spread_blowout" if traded else "volume_surge")]
        closes = np.flatnonzero(np.diff(time // SAMPLE))
        adjoining = np.diff(time[closes] // SAMPLE) == 1
        days, squares = time[closes[1:]] // DAY, np.diff(level[closes]) ** 2 * adjoining
        self._day_move = np.median([squares[days == day].sum() for day in set(days)]) ** 0.5
        self.start = time[0] + DAY
        self.days = len(set(time[time >= self.start] // DAY))
        ahead = np.searchsorted(time, time + SAMPLE) - np.arange(len(time))
        self._busy = np.flatnonzero((ahead >= BUSY_TICKS) & (time >= self.start))

    def plant(self, seed, scale):
        random, rows = np.random.default_rng(seed), []
        for day in np.unique(self._time[self._busy] // DAY):
            today = self._busy[self._time[self._busy] // DAY == day]
            for _ in range(2):
                apart = np.abs(self._time[today, None] - self._time[rows]) > HOUR
                free = today[apart.all(axis=1) & (self._time[today] < self._time[-1] - HOUR)]
                rows += [random.choice(free)] if len(free) else []
        kinds = np.resize(random.permutation(self._kinds), len(rows))
        faults = [
            self._fault(*each, random, scale) for each in zip(kinds, sorted(rows), strict=True)
        ]
        habits = {self.symbol: Habit(1.0, self._step, 0.0, 0.0)}
        return Injector(faults, habits, seed).apply(self.ticks), faults

    def _fault(self, kind, row, random, scale):
        start, sign = int(self._time[row]), random.choice([-1, 1])
        end, size = start + int(random.uniform(4, 8) * MINUTE), 0.0
        if kind == "price_jump":
            least = 8 * self._step / np.exp(self._level[row])
            end, size = start, sign * scale * max(random.uniform(0.15, 0.6) * self._day_move, least)
        elif kind == "price_drift":
            size = sign * scale * random.uniform(0.9, 1.5) * self._day_move
        elif kind == "volatility_shift":
            own = self._level[row : np.searchsorted(self._time, end)]
            moves = np.abs(np.diff(own))
            squares = np.minimum(moves, np.quantile(moves, 0.99)) ** 2
            size = scale * random.uniform(5, 9) * np.sqrt(squares.sum() * SECOND / (end - start))
        elif kind in ("volume_surge", "spread_blowout"):
            size = scale * (
                random.uniform(12, 30) if kind == "volume_surge" else random.uniform(8, 20)
            )
        return Fault(str(kind), self.symbol, start, end, float(size))


def raised(ticks, settings):
    alerts = Shard(load_settings(None, settings)).process(ticks).alerts
    return [(alert_time(each), each) for each in alerts if each.status != "resolved"]


def outcome(records, fault):
    story = [(time, each) for time, each in records if fault.start <= time <= fault.end + AFTERMATH]
    if not story or story[0][0] > fault.end + GRACE:
        return Outcome(None, False, 0)
    first, opening = story[0]
    name = [each.kind for _, each in story if each.incident == opening.incident][-1]
    named = name == fault.kind or (name, fault.kind) == ("price_band", "price_jump")
    return Outcome((first - fault.start) / SECOND, named, len(story))


def measure(tapes, contenders, rounds, scale=1.0):
    """For each contender: the outcomes by kind, and the untouched incidents a day by tape."""
    results = {name: (defaultdict(list), {}) for name in contenders}
    for tape in tapes:
        usual = {name: raised(tape.ticks, settings) for name, settings in contenders.items()}
        for name, records in usual.items():
            opened = sum(each.status == "open" and time >= tape.start for time, each in records)
            results[name][1][tape.name] = opened / tape.days
        for seed in range(rounds):
            ticks, faults = tape.plant(seed, scale)
            for name, settings in contenders.items():
                known = {time for time, _ in usual[name]}
                records = [each for each in raised(ticks, settings) if each[0] not in known]
                for fault in faults:
                    results[name][0][fault.kind].append(outcome(records, fault))
    return results


def caught(outcomes):
    return [each for each in outcomes if each.delay is not None]


def print_headline(tapes, rounds):
    outcomes, quiet = measure(tapes, {"defaults": {}}, rounds)["defaults"]
    print("| Fault | Planted | Caught | Rightly named | Records | Median delay |")
    print("|---|--:|--:|--:|--:|--:|")
    rows = {f"`{kind}`": outcomes[kind] for kind in KINDS if outcomes[kind]}
    rows["All"] = [each for kind in KINDS for each in outcomes[kind]]
    for name, own in rows.items():
        found, named = caught(own), sum(each.named for each in own)
        records = statistics.fmean([each.records for each in found] or [np.nan])
        delay = statistics.median([each.delay for each in found] or [np.nan])
        shares = f"{len(found) / len(own):.2f} | {named / len(own):.2f}"
        print(f"| {name} | {len(own)} | {shares} | {records:.2f} | {delay:.0f} s |")
    each_tape = ", ".join(f"{name} {rate:.1f}" for name, rate in quiet.items())
    print(f"\nUntouched: {statistics.fmean(quiet.values()):.2f} incidents a day ({each_tape})\n")


def print_ablation(tapes, rounds, scale, budget):
    common = UNTRAINED | {"budget": budget}
    watches = {name: each for name, each in load_settings().watches.items() if each.enabled}

    def keeping(wanted):
        return common | {f"watches.{name}.enabled": wanted(name) for name in watches}

    contenders = {"All": common}
    for gone in ("uq", "lstm", "sdar", "pca"):
        contenders[f"Without `{gone}`"] = keeping(lambda name, g=gone: watches[name].detector != g)
    for only in watches:
        if watches[only].kind in STATISTICAL:
            contenders[f"`{only}` alone"] = keeping(only.__eq__)
    print(f"Caught, with the median delay; faults at {scale:g} times the size, budget {budget:g}\n")
    print(f"| Watches | {' | '.join(STATISTICAL)} | Untouched, a day |")
    print("|---|" + "--:|" * (len(STATISTICAL) + 1))
    for name, (outcomes, quiet) in measure(tapes, contenders, rounds, scale).items():
        cells = []
        for own in (outcomes[kind] for kind in STATISTICAL):
            delays = [each.delay for each in caught(own)]
            share = f"{len(delays) / len(own):.0%}" if own else ""
            cells.append(f"{share}, {statistics.median(delays):.0f} s" if delays else share)
        print(f"| {name} | {' | '.join(cells)} | {statistics.fmean(quiet.values()):.1f} |")
    print(f"| Planted | {' | '.join(str(len(outcomes[kind])) for kind in STATISTICAL)} | |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=6, help="placings of the faults")
    parser.add_argument("--ablation", action="store_true", help="leave detectors out in turn")
    parser.add_argument("--scale", type=float, default=1.0, help="of the ablation's faults")
    parser.add_argument("--budget", type=float, default=5.0, help="of the ablation")
    options = parser.parse_args()
    if not (paths := sorted(filter(Path.is_file, options.folder.glob("*")))):
        parser.error(f"there are no files in {options.folder}")
    tapes = [Tape(path) for path in paths]
    if options.ablation:
        print_ablation(tapes, options.rounds, options.scale, options.budget)
    else:
        print_headline(tapes, options.rounds)


if __name__ == "__main__":
    main()
