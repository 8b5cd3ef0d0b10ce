"""What a supervisor asks for, checked and made into a control record."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from ..config.errors import InputError
from ..config.section import Duration, Section, suggestion, validated
from ..config.subscriptions import KINDS
from ..sinks.alert import Alert, timestamp
from ..sinks.control import records
from ..sinks.control.records import Name, Record, Text
from .desk import Desk
from .incidents import Incident

LONGEST_MUTE = 30 * 86_400
LONGEST_NAME = 100


class NotFoundError(InputError):
    pass


class _Action(Section):
    text: Text | None = None


class _OnIncident(_Action):
    incident: Name


class _Verdict(_OnIncident):
    verdict: Literal["real", "false_alarm"]


class _Mute(_Action):
    symbol: Name | None = None
    venue: Name | None = None
    kind: Name | None = None
    duration: Annotated[Duration, Field(alias="for")]


class _Undo(_Action):
    record: Name


FORMS: dict[str, type[_Action]] = {
    "acknowledge": _OnIncident,
    "comment": _OnIncident,
    "verdict": _Verdict,
    "mute": _Mute,
    "undo": _Undo,
}


def act(desk: Desk, request: Mapping[str, Any], by: object, trusted: bool = False) -> Record:
    """Only a `trusted` caller, which has Kafka's own credentials, may undo applied settings."""
    sort = request.get("type")
    if not isinstance(sort, str) or sort not in FORMS:
        raise InputError(f"type: {suggestion(str(sort), FORMS)}")
    if not (isinstance(by, str) and by.strip() and by.isprintable() and len(by) <= LONGEST_NAME):
        raise InputError(f"by: say who acts, in at most {LONGEST_NAME} printable characters")
    given = {key: value for key, value in request.items() if key not in ("type", "by")}
    action = validated(FORMS[sort], given, sort)
    record = _record(desk, sort, action, by.strip(), trusted)
    desk.publish(record)
    return record


def _record(desk: Desk, sort: str, action: _Action, by: str, trusted: bool) -> Record:
    text = (action.text or "").strip() or None
    if isinstance(action, _Mute):
        if action.duration > LONGEST_MUTE:
            raise InputError("a mute lasts 30 days at most; for longer, use a subscriber's filter")
        if action.kind and action.kind not in (*KINDS, *desk.incidents.kinds):
            raise InputError(f"unknown kind {action.kind!r}; {suggestion(action.kind, KINDS)}")
        until = timestamp(round((time.time() + action.duration) * 1000) * 10**6)
        about = action.model_dump(include={"symbol", "venue", "kind"})
        return records.Mute.new(by, until=until, text=text, **about)
    if isinstance(action, _Undo):
        _check_undo(desk, action.record, trusted)
        return records.Undo.new(by, record=action.record, text=text)
    assert isinstance(action, _OnIncident)
    alerts = alerts_of(desk, action.incident)
    fields = {"incident": action.incident, "text": text}
    if isinstance(action, _Verdict):
        try:
            event = records.Event.of(alerts, round(desk.feed_time * 1000) * 10**6)
        except (ValueError, KeyError, TypeError):
            raise InputError("this incident's records were not written by tickwatch") from None
        return records.Verdict.new(by, verdict=action.verdict, event=event, **fields)
    if sort == "acknowledge":
        return records.Acknowledgement.new(by, severity=alerts[-1].severity, **fields)
    if not text:
        raise InputError("a comment needs some text")
    return records.Comment.new(by, **fields)


def _check_undo(desk: Desk, name: str, trusted: bool) -> None:
    record = desk.board.records.get(name)
    if record is None:
        raise NotFoundError(f"there is no record {name!r}; `tickwatch audit` lists them")
    if undo := desk.board.undone.get(name):
        raise InputError(f"{undo.by} has already undone it, at {undo.at}")
    if isinstance(record, records.Undo):
        raise InputError("an undo cannot be undone; repeat the action")
    if isinstance(record, records.Tuning) and not trusted:
        raise InputError("settings are not changed from the page; use `tickwatch undo`")


def incident_named(desk: Desk, name: str) -> Incident:
    with desk.incidents.lock:
        if incident := desk.incidents.get(name):
            return incident
    why = "; the history is still being read" if desk.loading else ""
    raise NotFoundError(f"there is no incident {name!r}{why}")


def alerts_of(desk: Desk, name: str) -> list[Alert]:
    """An incident's records. An open one's last has the evidence as it now stands."""
    with desk.incidents.lock:
        incident = incident_named(desk, name)
        alerts = incident.alerts()
    for part in desk.close_ups.parts(name, "latest") if incident.is_open else ():
        if _total(part.get("evidence")) > _total(alerts[-1].evidence):
            alerts[-1] = replace(alerts[-1], evidence=tuple(part["evidence"]))
    return alerts


def _total(evidence: Any) -> float:
    """It never falls within an incident, so it tells the later of two."""
    try:
        return float(sum(each["strength"] + (each["materiality"] or 0) for each in evidence))
    except (TypeError, KeyError):
        return 0.0
