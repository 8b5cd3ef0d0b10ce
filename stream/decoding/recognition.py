"""Finds the rule for each parsed message: ours, a mapping's, or one made from the usual names."""

from functools import cached_property, lru_cache
from typing import Any

from ...config.feed import BAR_FIELDS, TICK_FIELDS
from ...config.mapping import TickRule, built_in_names, load_mapping
from ...config.settings import Settings
from ..fields.names import fields_among
from ..fields.times import TimeReader
from ..fields.values import FIRST_HASHED_ID, UnusableError, Vocabularies, shown
from .books import BookReader, own_details, own_rule
from .control import control_kind, refusal
from .paths import Context
from .rules import Envelope, Naming, Reader, Row, Rule, Skip, TickReader

Keys = tuple[str, ...] | None  # of an object, or None for anything else

MOST_KEYS_REMEMBERED = 64
EARLIEST_GUESSED = 10**17  # 1973


class Recogniser:
    """Turns parsed messages into rows. Only through `Context.symbols` does one bear on another."""

    def __init__(self, settings: Settings, names: Vocabularies) -> None:
        self._feed = feed = settings.feed
        self._times, self._names, self._limits = TimeReader(feed), names, settings.limits
        self._own = self._reader({name: name for name in TICK_FIELDS}, "tickwatch")
        self._own_book = lru_cache(maxsize=16)(self._own_book_reader)
        self._chosen = self._load(feed.mapping) if feed.mapping else None
        self._rules_for = lru_cache(maxsize=256)(self.possible_rules)
        self._guess_for = lru_cache(maxsize=256)(self._guess)
        self.used: dict[Reader, None] = {}  # in the order met, for `inspect`
        self.default_symbol: str | None = None
        self.namings = 0  # messages so far that may have changed `Context.symbols`

    def read(self, message: Any, context: Context, rows: list[Row]) -> None:
        """Append the message's ticks. If some are bad, the rest are kept, and then it raises."""
        context.message = message
        if self.is_list_of_messages(message):
            self._read_all(message, None, context, rows)
            return
        rule = self._rule(message, context)
        if isinstance(rule, Envelope):
            self.read(rule.content(message, context), context, rows)
        elif isinstance(rule, BookReader):
            self.note_used(rule)
            self._read_all(rule.items(context), rule, context, rows)
        elif isinstance(rule, TickReader):
            self.note_used(rule)
            start = len(rows)
            if rule.rule.where:
                context.skipped = rule.reason
            self._read_all(rule.items(context), rule, context, rows)
            if len(rows) - start > 1 and _runs_backwards(rows[start], rows[-1]):
                rows[start:] = rows[start:][::-1]
        elif isinstance(rule, Naming):
            self.namings += 1
            rule.learn(context)
            context.skipped = "naming"
        elif isinstance(rule, Skip):
            context.skipped = rule.reason

    def is_list_of_messages(self, message: Any) -> bool:
        is_list = type(message) is list
        return (
            is_list and all(type(entry) is dict for entry in message) and not self._is_mapped_list
        )

    def own_rule(self, keys: Keys) -> TickReader | None:
        return self._own if keys and self._chosen is None and _is_ours(keys) else None

    def may_be_own_book(self, keys: Keys) -> bool:
        return keys is not None and self._chosen is None and "book" in keys and "symbol" in keys

    def guess(self, keys: Keys) -> TickReader | None:
        """A rule made from the usual names, for a message that no other rule takes."""
        return self._guess_for(keys) if keys and self._chosen is None and _is_small(keys) else None

    def doubts_small_epochs(self, rule: Reader) -> bool:
        return rule.label == "plain JSON" and not self._feed.time_unit

    def note_used(self, rule: Reader) -> None:
        if len(self.used) < 20:
            self.used[rule] = None

    def _read_all(
        self, items: list[Any], rule: Reader | None, context: Context, rows: list[Row]
    ) -> None:
        failure = None
        for place, item in enumerate(items, 1):
            try:
                if rule is None:
                    self.read(item, context, rows)
                    continue
                if (row := rule.row(item, context, self.default_symbol)) is None:
                    continue
                if self.doubts_small_epochs(rule):
                    _refuse_small_epoch(rule, item, row)
                rows.append(row)
            except UnusableError as error:
                where = f"entry {place} of {len(items)}: " if len(items) > 1 else ""
                failure = failure or UnusableError(error.reason, where + error.detail)
        if failure:
            raise failure

    def _rule(self, message: Any, context: Context) -> Rule | None:
        keys = tuple(message) if type(message) is dict else None
        if own := self.own_rule(keys):
            return own
        if self.may_be_own_book(keys) and _has_levels(message["book"]):
            return self._own_book(*own_details(message["book"]))
        for rule in self._rules_for(keys) if _is_small(keys) else self.possible_rules(keys):
            # A rule without conditions would take a heartbeat for a bad tick.
            if rule.applies(message, context) and (rule.keys or not control_kind(message)):
                return rule
        if kind := control_kind(message):
            context.skipped = kind
            return None
        if guess := self.guess(keys):
            return guess
        if (words := refusal(message)) is not None:
            raise UnusableError("feed_error", f"the feed reports an error: {words[:150]!r}")
        what = f"an object with keys {shown(', '.join(keys[:12]))}" if keys else shown(message)
        if self._chosen is None:
            advice = "is no tick of a known feed; `inspect --draft-mapping` drafts a --mapping"
        else:
            advice = "fits no rule of the mapping; add a [[ticks]] or [[skip]] rule"
        raise UnusableError("unknown_message", f"{what} {advice}")

    @cached_property
    def _rules(self) -> list[Rule]:
        return self._chosen or [rule for name in built_in_names() for rule in self._load(name)]

    @cached_property
    def _is_mapped_list(self) -> bool:
        """Whether the user's mapping indexes into a message that is an array of objects."""
        readers = [rule.rule for rule in self._chosen or () if isinstance(rule, TickReader)]
        paths = [rule.each or (rule.price + rule.bid + rule.ask)[0] for rule in readers]
        starts = [path.removeprefix("$.").partition(".")[0] for path in paths]
        return self._feed.mapping not in built_in_names() and any(
            start == "*" or start.isdigit() for start in starts
        )

    def _load(self, name: str) -> list[Rule]:
        mapping = load_mapping(name)
        ticks, renamed = mapping.ticks, bool(mapping.names)
        if self._feed.judge_all_prints:
            ticks = tuple(rule.model_copy(update={"unjudged": {}}) for rule in ticks)
        return [
            *(Envelope(rule, name) for rule in mapping.unwrap),
            *(TickReader(rule, name, self._times, self._names, renamed) for rule in ticks),
            *(
                BookReader(rule, name, self._times, self._names, self._limits)
                for rule in mapping.books
            ),
            *(Naming(rule, name, self._limits) for rule in mapping.names),
            *(Skip(rule, name) for rule in mapping.skip),
        ]

    def possible_rules(self, keys: Keys) -> list[Rule]:
        """The rules whose conditions could hold for an object with these keys, or for an array."""
        if keys is None:
            return [rule for rule in self._rules if rule.fits_arrays]
        present = frozenset(keys)
        return [rule for rule in self._rules if rule.keys <= present]

    def _guess(self, keys: tuple[str, ...]) -> TickReader | None:
        found = {field: keys[places[0]] for field, places in fields_among(keys).items()}
        if not found.keys() & {"price", "bid", "ask"}:
            return None
        paths = {field: found[field].replace(".", "\\.") for field in TICK_FIELDS if field in found}
        for field in ("seq", "marks"):  # in another's feed they may mean anything
            paths.pop(field, None)
        if found.keys() & {"bid", "ask"}:  # a ticker, whose high and low are the day's
            paths = {field: path for field, path in paths.items() if field not in BAR_FIELDS}
        if any("[" in path for path in paths.values()):
            return None
        return self._reader({"ts": "ts", **paths}, "plain JSON")

    def _own_book_reader(self, fetched: bool, style: str | None, depth: int) -> BookReader:
        rule = own_rule(fetched, style, depth)
        return BookReader(rule, "tickwatch", self._times, self._names, self._limits)

    def _reader(self, paths: dict[str, str], label: str) -> TickReader:
        return TickReader(TickRule.model_validate(paths), label, self._times, self._names, False)


def _is_ours(keys: tuple[str, ...]) -> bool:
    priced = "price" in keys or "bid" in keys or "ask" in keys
    return priced and "ts" in keys and ("symbol" in keys or {*keys} <= {*TICK_FIELDS})


def _has_levels(book: Any) -> bool:
    return type(book) is dict and ("bids" in book or "asks" in book)


def _is_small(keys: Keys) -> bool:
    """Only small shapes are remembered, so that the caches stay small too."""
    return not keys or (len(keys) <= MOST_KEYS_REMEMBERED and sum(map(len, keys)) < 2000)


def _runs_backwards(first: Row, last: Row) -> bool:
    """Snapshots list the newest first. Trades of one moment show that by their numbers."""
    if first[1] != last[1]:
        return first[1] > last[1]
    return first[0] == last[0] and (first[7] > last[7] or FIRST_HASHED_ID > first[10] > last[10])


def _refuse_small_epoch(rule: Reader, item: dict[str, Any], row: Row) -> None:
    value = item.get(rule.rule.ts[0])
    if 0 < row[1] < EARLIEST_GUESSED and str(value).replace(".", "").isdigit():
        raise UnusableError(
            "invalid_time", f"the time {shown(value)} is small for an epoch; pass --time-unit"
        )
