"""The answers of the JSON API. docs/reference/console.md describes them."""

import itertools
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..config.watches import matches
from ..sinks.alert import Alert, timestamp
from ..sinks.control.records import Record, Undo
from ..stream.shard.incidents.screening.floors import HIGHEST, MARGIN, Floors, Lesson
from .actions import alerts_of, incident_named
from .desk import Desk
from .incidents import DAY, LONGEST_PAGE, Handling, Incident, Query
from .reports import Health, Venue

Json = dict[str, Any]

SILENT_AFTER, BEHIND = 10.0, 5.0  # seconds
DAYS_SHOWN, SYMBOLS_SHOWN, FAULTS_SHOWN = 7, 100, 20


def _time(seconds: float) -> str | None:
    return timestamp(round(seconds * 1000) * 10**6) if seconds else None


def summary(desk: Desk) -> Json:
    incidents, handled, now = desk.incidents, desk.handling(), desk.feed_time
    with incidents.lock:
        version = desk.version
        waiting = [each for each in incidents.open.values() if handled(each) == "new"]
        counts = {
            "open": len(incidents.open),
            "new": len(waiting),
            "new_critical": sum(each.severity == "critical" for each in waiting),
            "resolved": len(incidents.resolved),
            "dropped": incidents.dropped,
            "kinds": sorted(incidents.kinds)[:LONGEST_PAGE],
            "venues": sorted(incidents.venues)[:LONGEST_PAGE],
        }
    health = feeds(desk)
    parts = [*health["partitions"], *health["venues"]]
    return counts | {
        "version": version,
        "title": desk.title,
        "live": desk.live,
        "loading": desk.loading,
        "notices": desk.notices,
        "now": _time(time.time()),
        "feed_time": _time(now),
        "partitions": len(health["partitions"]),
        "feed_problems": sum(bool(each["problems"]) for each in parts),
        "silent": sum(each["silent"] for each in health["partitions"]),
        "mutes": len(desk.board.mutes(time.time())),
        "budget": {"used": incidents.spent[int(now // DAY)], "allowed": _allowed(desk)},
    }


def listing(desk: Desk, query: Query) -> Json:
    handled = desk.handling()
    with desk.incidents.lock:
        total, page = desk.incidents.find(query, handled)
        rows = [_row(desk, each, each.alerts(), handled(each)) for each in page]
    return {"total": total, "incidents": rows}


def _row(desk: Desk, incident: Incident, alerts: Sequence[Alert], handling: Handling) -> Json:
    last = alerts[-1]
    told = next((each for each in reversed(alerts) if each.status != "resolved"), last)
    over, board = last.status == "resolved", desk.board
    action = board.verdict(incident.id) or board.acknowledgement(incident.id)
    said = (each for each in board.about(incident.id) if each.type == "comment")
    return {
        "incident": incident.id,
        "symbol": last.symbol,
        "venue": last.venue,
        "group": last.group,
        "kind": last.kind,
        "severity": last.severity,
        "size": round(incident.size, 2),
        "summary": told.summary,
        "started": last.started,
        "opened": alerts[0].ts,
        "resolved": last.ts if over else None,
        "outcome": last.outcome,
        "handling": handling,
        "by": action.by if action and handling not in ("new", "muted") else None,
        "comments": sum(each.id not in board.undone for each in said),
    }


def detail(desk: Desk, name: str) -> Json:
    alerts = alerts_of(desk, name)
    last, incident = alerts[-1], incident_named(desk, name)
    mutes = [each for each in desk.board.mutes(time.time()) if each.is_about(last)]
    watches = (desk.settings_in_force() or {}).get("watches", {}).values()
    return _row(desk, incident, alerts, desk.handling()(incident)) | {
        "alerts": [vars(each) for each in alerts],
        "evidence": last.evidence or (),
        "watching": sorted({(w["kind"], w["detector"]) for w in watches if _watches(w, last)}),
        "actions": [_record(desk, each) for each in desk.board.about(name)[-LONGEST_PAGE:]],
        "mutes": [each.to_dict() for each in mutes],
        "floors": _floors(desk, last.symbol),
        "ticks_version": desk.close_ups.version(name),
    }


def _watches(watch: Json, alert: Alert) -> bool:
    included = matches(alert.symbol, watch["symbols"])
    return watch["enabled"] and included and not matches(alert.symbol, watch["except_symbols"])


def _record(desk: Desk, record: Record) -> Json:
    """With what a reader would otherwise have to look up."""
    fields, undo = record.to_dict(), desk.board.undone.get(record.id)
    fields.pop("settings", None)
    about = desk.board.records.get(record.record) if isinstance(record, Undo) else record
    if about and about is not record:
        fields["undoes"] = {k: v for k, v in about.to_dict().items() if k != "settings"}
    if incident := desk.incidents.get(getattr(about, "incident", "")):
        fields["about"] = {
            "incident": incident.id,
            "symbol": incident.symbol,
            "kind": incident.kind,
        }
    return fields | ({"undone": {"by": undo.by, "at": undo.at}} if undo else {})


def actions(desk: Desk, limit: int, offset: int) -> Json:
    with desk.board.lock:
        every = desk.board.records.values()
        page = list(itertools.islice(reversed(every), offset, offset + limit))
    return {"total": len(every), "actions": [_record(desk, each) for each in page]}


def feeds(desk: Desk) -> Json:
    partitions, venues = desk.partitions(), dict[str, list[Venue]]()
    for health in partitions:
        for venue in health.venues:
            venues.setdefault(venue.venue, []).append(venue)
    return {
        "partitions": [_partition(desk, each) for each in partitions],
        "venues": [_venue(name, venues[name]) for name in sorted(venues)],
    }


def _partition(desk: Desk, health: Health) -> Json:
    age = max(time.time() - health.heard, 0.0) if desk.live else 0.0
    silent, control = age > SILENT_AFTER, health.control
    problems = ["no worker reports on it"] if silent else []
    if not silent and (health.lag or 0) > max(BEHIND * (health.rate or 0), 1000):
        problems.append(f"{health.lag:,} messages behind")
    problems += [f"watch {name} failed: {why}" for name, why in health.failed_watches.items()]
    problems += (
        [f"the applied settings fail here: {control.refused.why}"] if control.refused else []
    )
    problems += [f"topic {control.trouble}"] if control.trouble else []
    problems += ["its feed is silent"] if health.feed_silent else []
    fields = health.model_dump(exclude={"venues", "heard"})
    when = _time((health.event_time or 0) / 1000)
    return fields | {"event_time": when, "age": age, "silent": silent, "problems": problems}


def _venue(name: str, parts: list[Venue]) -> Json:
    widest = max(parts, key=lambda each: abs(each.widest_offset or 0.0))
    faults = [fault for each in parts for fault in each.faults][:FAULTS_SHOWN]
    return {
        "venue": name,
        "symbols": sum(each.symbols for each in parts),
        "event_time": _time(max(each.event_time for each in parts) / 1000),
        "widest_symbol": widest.widest_symbol,
        "widest_offset": widest.widest_offset,
        "faulty": sum(each.faulty for each in parts),
        "problems": [f"{fault.symbol}: {fault.kind}" for fault in faults],
    }


def _allowed(desk: Desk) -> float | None:
    each = sum(health.budget for health in desk.partitions())
    return min(each, (desk.settings_in_force() or {}).get("desk_budget") or each) or None


def budget(desk: Desk) -> Json:
    """Today is the feed's, in UTC."""
    today, settings = int(desk.feed_time // DAY), desk.settings_in_force() or {}
    with desk.incidents.lock:
        every = itertools.chain(desk.incidents.open.values(), desk.incidents.resolved.values())
        opened = [each for each in every if 0 <= each.opened - today * DAY < DAY]
    spent = [each for each in opened if each.budgeted]
    hours, symbols = Counter(int(each.opened % DAY // 3600) for each in spent), Counter[str]()
    symbols.update(each.symbol for each in spent)
    verdicts = filter(None, (desk.board.verdict(each.id) for each in opened))
    days = range(today + 1 - DAYS_SHOWN, today + 1) if today else ()
    return {
        "day": timestamp(today * DAY * 10**9)[:10] if today else None,
        "used": desk.incidents.spent[today],
        "allowed": _allowed(desk),
        "unbudgeted": len(opened) - len(spent),
        "verdicts": {"real": 0, "false_alarm": 0} | Counter(each.verdict for each in verdicts),
        "hours": [hours[hour] for hour in range(24)],
        "days": {timestamp(day * DAY * 10**9)[:10]: desk.incidents.spent[day] for day in days},
        "kinds": dict(Counter(each.kind for each in spent).most_common()),
        "symbols": [
            {"symbol": symbol, "used": used, "budget": _budget_of(symbol, settings)}
            for symbol, used in symbols.most_common(SYMBOLS_SHOWN)
        ],
    }


def _budget_of(symbol: str, settings: Json) -> float | None:
    tables = [each for each in settings.get("symbols", ()) if matches(symbol, each["match"])]
    return next((each["budget"] for each in [*tables[::-1], settings] if "budget" in each), None)


def tuning(desk: Desk) -> Json:
    applied = desk.board.tuning
    return {
        "mutes": [each.to_dict() for each in desk.board.mutes(time.time())[-LONGEST_PAGE:]],
        "floors": _floors(desk, None)[:LONGEST_PAGE],
        "applied": applied and _record(desk, applied),
        "in_force": desk.settings_in_force(),
    }


def _floors(desk: Desk, only: str | None) -> list[Json]:
    verdicts = [each for each in desk.board.verdicts() if only in (None, each.event.symbol)]
    floors, rows = Floors(verdicts), []
    for (symbol, kind), lessons in floors.lessons.items():
        now = max(round(desk.feed_time * 1e9), *(each.time + 1 for each in lessons))
        current = [each for each in lessons if now < each.ends]
        if measure := next((m for m in HIGHEST if any(m in each.sizes for each in current)), None):
            sized = [each for each in current if measure in each.sizes]
            largest = max((each.sizes[measure] for each in sized if not each.is_real), default=0)
            rows.append(
                {
                    "symbol": symbol,
                    "kind": kind,
                    "measure": measure,
                    "floor": round(floors.level(symbol, kind, measure, now), 3),
                    "at_bound": MARGIN * largest > HIGHEST[measure],
                    "verdicts": [_lesson(each, each.sizes[measure]) for each in sized],
                }
            )
    return rows[::-1]


def _lesson(lesson: Lesson, size: float) -> Json:
    own = lesson.verdict.model_dump(include={"id", "by", "at", "incident", "verdict"})
    return own | {"size": size, "ends": timestamp(lesson.ends)}
