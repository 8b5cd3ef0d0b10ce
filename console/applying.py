"""Publishing settings to a running group, and seeing its shards take them up."""

import time
from collections.abc import Callable

import orjson

from ..config.errors import InputError, RunError
from ..config.loading import Table, settings_from
from ..config.settings import Settings
from ..config.tuning import differences, in_force, tuned
from ..sinks.control.records import Tuning
from .desks.kafka import KafkaDesk, wait_for
from .views import SILENT_AFTER

LARGEST = 500_000  # bytes
ADOPT_WITHIN = 30.0


def apply(
    settings: Settings, tuning: Table | None, by: str, publish: bool, say: Callable[[str], None]
) -> None:
    """Print the difference, and unless only that is wanted, make it. None withdraws."""
    if tuning is not None:
        _check(tuning)
    desk = KafkaDesk(settings, only="no incident")
    with desk.following(desk.control, desk.bulletins):
        wait_for(desk.control)
        wait_for(desk.bulletins, needed=False)
        changes = _changes(desk, settings, tuning, say)
        for line in changes:
            print(line, flush=True)
        standing = desk.board.tuning
        # With none standing, workers may differ among themselves, and applying makes them agree.
        if standing is None if tuning is None else standing and not changes:
            return say("Nothing differs, so nothing was published.")
        if not publish:
            return say(f"{len(changes)} difference(s). Nothing was published.")
        record = Tuning.new(by, settings=tuning, changes=tuple(changes[:200]))
        desk.publish(record)
        say(f"Published as {record.id}; `tickwatch undo {record.id}` takes it back.")
        return _await_adoption(desk, record, say)


def _check(tuning: Table) -> None:
    try:
        size = len(orjson.dumps(tuning))
    except TypeError as error:
        raise InputError(f"these settings cannot be written as JSON: {error}") from None
    if size > LARGEST:
        raise InputError(f"the settings take {size:,} bytes; at most {LARGEST:,} can be applied")


def _changes(
    desk: KafkaDesk, settings: Settings, tuning: Table | None, say: Callable[[str], None]
) -> list[str]:
    if tuning is None:
        return ["each worker goes back to its own settings"] if desk.board.tuning else []
    before = desk.settings_in_force()
    if standing := desk.board.tuning:
        try:
            before = in_force(tuned(settings, standing.settings))
        except InputError:
            say("The settings that were last applied are not valid, so workers have refused them.")
            return differences(before or {}, in_force(tuned(settings, tuning))) or ["valid again"]
    if before is None:
        say("No worker has said what its settings are, so this is the difference from defaults.")
    return differences(before or in_force(settings_from({})), in_force(tuned(settings, tuning)))


def _await_adoption(desk: KafkaDesk, record: Tuning, say: Callable[[str], None]) -> None:
    wanted = record.id if record.settings is not None else None
    deadline = time.monotonic() + ADOPT_WITHIN
    running = {key for key, each in desk.health.items() if each.heard > time.time() - SILENT_AFTER}
    if not running:
        return say("No worker reports just now. Each takes the settings up as it runs.")
    while True:
        reports = [desk.health[key] for key in sorted(running)]
        refusals = [
            f"{each.topic}[{each.partition}] keeps its settings: {refused.why}"
            for each in reports
            if (refused := each.control.refused) and refused.id == record.id
        ]
        adopted = sum(each.control.settings == wanted for each in reports)
        if adopted + len(refusals) == len(running) or time.monotonic() > deadline:
            break
        time.sleep(0.1)
    say(f"In force on {adopted} of {len(running)} partition(s).")
    if refusals:
        raise RunError("; ".join(refusals))
    if adopted < len(running):
        raise RunError("the others have not answered yet; the console's Feeds page shows why")
    return None
