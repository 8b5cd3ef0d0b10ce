"""A stage that follows the control topic, at input offsets that a restore repeats.

What it takes over is stored as a decision, with the change itself and the offset of the first
message that it bears on. So a replay needs no control topic, and no two workers need agree on when
they saw a record.
"""

import logging
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from confluent_kafka import KafkaException, Message

from ....config.errors import InputError, RunError
from ....config.settings import Settings
from ....config.tuning import differences, in_force, tuned
from ....sinks.control.records import Tuning, Verdict
from ....sinks.status import ShardStatus
from ...shard.recent import Recent
from ...state.parts import State
from ..background import warn_rarely
from ..broker.messages import offset_of
from ..stage import Output, Place, Source, Stage, Steerable
from .link import Link, Orders
from .reporter import Reporter

log = logging.getLogger(__name__)

CONTROL, VERSION = "control", 1  # the kind of our decisions, and our part of a snapshot
RECEIPTS = 100


def supervised(source: Source, own: Settings, link: Link) -> Source:
    if not (build := source.tuned_stage):
        return source

    def stage(number: int) -> Stage:
        return Supervised(lambda each: build(each, number), own, link, (source.topic, number))

    return replace(source, stage=stage)


class Supervised:
    def __init__(
        self, build: Callable[[Settings], Steerable], own: Settings, link: Link, place: Place
    ) -> None:
        self._build, self._own, self._link = build, own, link
        self._name = "{}[{}]".format(*place)
        self._settings, self.stage = own, build(own)
        self._recent = Recent() if link.bulletins else None
        self._reporter = link.bulletins and Reporter(place, link.bulletins, self._recent)
        self._steps, self._origin = 0, ""
        self._receipts: list[list[int]] = []  # the control topic's offset, and the input's
        self._verdicts: dict[str, Verdict] = {}
        self._tuning: Tuning | None = None
        self._seen: Orders | None = None
        self._refused: tuple[str, str] | None = None  # the record's id, and why
        self._decisions: list[State] = []
        self._recalled: deque[tuple[dict[str, Any], list[State]]] = deque()
        self._live = False
        self._equip()

    def _equip(self) -> None:
        if self._recent:
            self._recent.showing = self._live
        self.stage.equip(list(self._verdicts.values()), self._recent)

    def steer(self, offset: int) -> bool:
        """Take up what is new before the message at this offset. Never call it in a replay."""
        self._repeat_until(offset)
        if not self._live:
            self._live = True
            self._equip()
            if self._tuning and self._settings is not self._own:
                self._log_tuning("go on")
        orders = self._link.orders()
        if orders is self._seen or orders is None:
            return False
        if orders.origin == self._origin and orders.offset < self._receipts[-1][0]:
            return False  # the last owner had read further than this worker has yet
        change: dict[str, Any] = {}
        if orders.verdicts.keys() != self._verdicts.keys():
            new = [each for name, each in orders.verdicts.items() if name not in self._verdicts]
            change["verdicts"] = [each.to_dict() for each in new]
            change["withdrawn"] = [name for name in self._verdicts if name not in orders.verdicts]
        try:
            if self._adopt(orders.tuning):
                change["tuning"] = orders.tuning and orders.tuning.to_dict()
        except RunError as error:
            warn_rarely("%s cannot take up new settings yet: %s", self._name, error)
            return False
        self._seen = orders
        if change:
            change |= {"kind": CONTROL, "version": VERSION, "step": self._steps + 1}
            change |= {"offset": offset, "control_offset": orders.offset, "origin": orders.origin}
            self._apply(change)
            self._decisions.append(State({}, change))
        return bool(change)

    def _adopt(self, tuning: Tuning | None) -> bool:
        """Whether the settings have changed to these."""
        if self._refused and not (tuning and tuning.id == self._refused[0]):
            self._refused = None
        if tuning == self._tuning or self._refused:
            return False
        try:
            notes = self._retune(tuning)
        except RunError:
            raise
        except Exception as error:  # whatever it is, a crash would recur in every worker
            self._refused = tuning.id if tuning else "", str(error)
            log.error("%s keeps its settings; the applied ones fail here: %s", self._name, error)
            return False
        self._log_tuning("are now")
        for note in notes:
            log.info("%s: %s", self._name, note)
        return True

    def _log_tuning(self, verb: str) -> None:
        if not (tuning := self._tuning):
            return log.info("%s is back to this worker's own settings", self._name)
        changes = differences(in_force(self._own), in_force(self._settings))
        return log.info(
            "%s: the settings that %a applied at %s %s in force; against this worker's own, %.500s",
            *(self._name, tuning.by, tuning.at, verb, "; ".join(changes) or "nothing differs"),
        )

    def _retune(self, tuning: Tuning | None, state: State | None = None) -> list[str]:
        """Move to a new stage, which keeps what the settings leave of the old one's state."""
        settings = tuned(self._own, tuning.settings if tuning else None)
        try:
            stage = self._build(settings)
        except KafkaException as error:
            raise RunError(error.args[0].str()) from None
        notes = stage.load(state or self.stage.save())
        self.stage, self._settings, self._tuning = stage, settings, tuning
        return notes

    def _apply(self, change: dict[str, Any]) -> None:
        self._steps, self._origin = change["step"], change["origin"]
        receipt = [change["control_offset"], change["offset"]]
        self._receipts = [*self._receipts[1 - RECEIPTS :], receipt]
        for name in change.get("withdrawn", ()):
            self._verdicts.pop(name, None)
        self._verdicts |= {each["id"]: Verdict(**each) for each in change.get("verdicts", ())}
        self._equip()

    def _repeat_until(self, offset: int) -> None:
        while self._recalled and self._recalled[0][0]["offset"] <= offset:
            change, following = self._recalled[0]
            if "tuning" in change:
                try:
                    self._retune(change["tuning"] and Tuning(**change["tuning"]))
                except (InputError, ValueError) as error:
                    log.error("%s cannot repeat a change of settings: %s", self._name, error)
            self._recalled.popleft()
            self._apply(change)
            self.stage.recall(following)

    def process(self, messages: list[Message]) -> Output:
        while self._recalled:  # so this is a replay, and its output is dropped
            self._repeat_until(offset_of(messages[0]))
            border = self._recalled[0][0]["offset"] if self._recalled else 2**63
            if (count := bisect_left(messages, border, key=offset_of)) == len(messages):
                break
            self.stage.process(messages[:count])
            messages = messages[count:]
        return self._reported(self.stage.process(messages))

    def notice_silence(self, idle_nanoseconds: int) -> Output:
        return self._reported(self.stage.notice_silence(idle_nanoseconds))

    def _reported(self, output: Output) -> Output:
        if self._reporter and self._live:
            self._reporter.note(output)
        return output

    def report(self, status: ShardStatus, lag: int | None) -> None:
        if not self._reporter:
            return
        follower = self._link.follower
        control = {
            "offset": self._seen.offset if self._seen else None,
            "applied": self._receipts,
            "settings": self._tuning and self._tuning.id,
            "refused": self._refused and dict(zip(("id", "why"), self._refused, strict=True)),
            "trouble": follower and follower.trouble and f"{follower.topic} {follower.trouble}",
        }
        self._reporter.report(status, self._settings, {"lag": lag, "control": control})

    def take_decisions(self) -> list[State]:
        own, self._decisions = self._decisions, []
        return own + self.stage.take_decisions()

    def recall(self, decisions: list[State]) -> None:
        """The stage's own decisions reach it in turn, each after the change that preceded it."""
        first = following = list[State]()
        for decision in decisions:
            if decision.details["kind"] != CONTROL:
                following.append(decision)
            elif decision.details["step"] > self._steps:
                self._recalled.append((decision.details, following := []))
            else:
                first.clear()  # the snapshot is later than these
        self.stage.recall(first)

    def save(self) -> State:
        state = self.stage.save()
        if not self._steps:
            return state
        own = {
            "version": VERSION,
            "step": self._steps,
            "origin": self._origin,
            "receipts": self._receipts,
            "verdicts": [each.to_dict() for each in self._verdicts.values()],
            "tuning": self._tuning and self._tuning.to_dict(),
        }
        return State(state.arrays, state.details | {CONTROL: own})

    def load(self, state: State) -> list[str]:
        if not (own := state.details.get(CONTROL)):
            return self.stage.load(state)
        if own["version"] > VERSION:
            raise ValueError(f"its control part has version {own['version']}")
        self._steps, self._origin, self._receipts = own["step"], own["origin"], own["receipts"]
        self._verdicts = {each["id"]: Verdict(**each) for each in own["verdicts"]}
        try:
            notes = self._retune(own["tuning"] and Tuning(**own["tuning"]), state)
        except InputError as error:
            notes = [f"the applied settings fail here: {error}", *self.stage.load(state)]
        self._equip()
        return notes

    def status(self) -> ShardStatus | None:
        return self.stage.status()
