"""What three verdicts do to a recurring harmless pattern: python benchmarks/verdicts.py FOLDER

FOLDER holds tapes as for desk.py, whose faults measure what the verdicts cost in recall.
"""

import argparse
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from desk import GRACE, Tape

from tickwatch.config.loading import load_settings
from tickwatch.evaluation.measures.detection import alert_time, concerns
from tickwatch.evaluation.simulation.faults import Fault, Habit
from tickwatch.evaluation.simulation.injection import Injector
from tickwatch.sinks.control.records import Event, Verdict
from tickwatch.stream.shard.shard import Shard
from tickwatch.stream.ticks import MINUTE, SECOND

A_DAY, VERDICTS, REACTION = 5, 3, 2 * MINUTE
SCATTER = 0.1  # of the pattern's size, from one time to the next
# About the least that alerts each time: in daily volatilities, and as multiples for four minutes.
PATTERNS = {"price_jump": 0.16, "volume_surge": 12.0, "spread_blowout": 8.0}


class Patterned(Tape):
    def kinds(self):
        return [kind for kind in PATTERNS if kind in self._kinds]

    def inject(self, ticks, faults):
        return Injector(faults, {self.symbol: Habit(1.0, self._step, 0.0, 0.0)}).apply(ticks)

    def pattern(self, kind, scale, random):
        """At no fixed time of day, since the monitor learns by itself what has one."""
        count, faults = A_DAY * self.days, []
        places = (np.arange(count) + random.uniform(0.25, 0.75, count)) / count
        for row in self._busy[(places * len(self._busy)).astype(int)]:
            start = end = int(self._time[row])
            size = scale * PATTERNS[kind] * random.lognormal(0, SCATTER)
            if kind == "price_jump":
                size *= random.choice([-1, 1]) * self._day_move
            else:
                end += 4 * MINUTE
            faults.append(Fault(kind, self.symbol, start, end, float(size)))
        return faults


def about(alerts, fault):
    return [each for each in alerts if concerns(each, alert_time(each), fault, GRACE / SECOND)]


def of_pattern(alerts, occurrence):
    """Not those of the tape's own events that fall at the same time."""
    return [each for each in about(alerts, occurrence) if each.kind == occurrence.kind]


def run(tape, ticks, pattern, faults, most):
    """The alerts, the verdicts given, and the faults caught, each in a copy of the monitor."""
    settings = load_settings()
    shard, alerts, verdicts, raised, done = Shard(settings), [], [], {}, 0
    stops = [(each.start + REACTION, each) for each in pattern] + [(f.start, f) for f in faults]
    for time, stop in sorted(stops, key=lambda each: each[0]):
        row = np.searchsorted(ticks.time, time)
        alerts += shard.process(ticks[done:row]).alerts
        done = row
        if stop not in pattern:
            copy = Shard(settings)
            copy.load(shard.save())
            copy.teach(verdicts)
            end = np.searchsorted(ticks.time, stop.end + GRACE) + 1
            raised[stop] = copy.process(tape.inject(ticks[row:end], [stop])).alerts
        elif len(verdicts) < most and (told := of_pattern(alerts, stop)):
            known = [*alerts, *shard.status().open_alerts]  # what the console shows by now
            event = Event.of([each for each in known if each.incident == told[0].incident])
            fields = {"incident": told[0].incident, "verdict": "false_alarm", "event": event}
            verdicts.append(Verdict.new("script", **fields))
            shard.teach(verdicts)
    alerts += shard.process(ticks[done:]).alerts
    anyway = {each.ts for each in alerts}
    news = {fault: [each for each in own if each.ts not in anyway] for fault, own in raised.items()}
    return alerts, verdicts, [fault for fault in faults if about(news[fault], fault)]


def measure(tape, kind, scale, faults, seed):
    pattern = tape.pattern(kind, scale, np.random.default_rng(seed))
    ticks, later = tape.inject(tape.ticks, pattern), pattern[VERDICTS:]
    faults = [each for each in faults if each.start > later[0].start]
    counts = Counter(times=len(later), faults=len(faults))
    counts["alike"] = sum(each.kind == kind for each in faults)
    for name, most in ("before", 0), ("after", VERDICTS):
        alerts, verdicts, caught = run(tape, ticks, pattern, faults, most)
        counts[f"alerts {name}"] = sum(len(about(alerts, each)) for each in later)
        counts[f"caught {name}"] = len(caught)
        counts[f"alike {name}"] = sum(each.kind == kind for each in caught)
    return counts + Counter(verdicts=len(verdicts))


def line(tape, kind, counts):
    before, after = counts["alerts before"], counts["alerts after"]
    recall = [counts[f"caught {name}"] / counts["faults"] for name in ("before", "after")]
    cells = [
        *(tape, kind, counts["times"], counts["verdicts"], f"{before} to {after}"),
        f"{1 - after / before:.0%}" if before else "",
        f"{recall[0]:.3f} to {recall[1]:.3f} of {counts['faults']}",
        f"{counts['alike before']} to {counts['alike after']} of {counts['alike']}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=12, help="placings of the faults")
    parser.add_argument("--scale", type=float, default=1.0, help="of the pattern")
    parser.add_argument("--seed", type=int, default=0, help="of the pattern")
    options, totals = parser.parse_args(), defaultdict(Counter)
    if not (paths := sorted(filter(Path.is_file, options.folder.glob("*")))):
        parser.error(f"there are no files in {options.folder}")
    print("| Tape | Pattern | Times | Verdicts | Its alerts | Cut | Recall | Faults of its kind |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for tape in map(Patterned, paths):
        faults = [each for seed in range(options.rounds) for each in tape.plant(seed, 1.0)[1]]
        for kind in tape.kinds():
            counts = measure(tape, kind, options.scale, faults, options.seed)
            totals[kind] += counts
            print(line(tape.name, kind, counts), flush=True)
    for kind, counts in [*totals.items(), ("all", sum(totals.values(), Counter()))]:
        print(line("all", kind, counts))


if __name__ == "__main__":
    main()
