"""What shards tell the console, on `GROUP.console`. Nothing depends on it but the page.

Each is a JSON object with a `schema`, under a key that a later one of its sort replaces.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import orjson

from ..alert import WHOLE_FEED
from ..status import ShardStatus, VenueStatuses

SCHEMA = 1
CONSOLE = "console"  # the topic is GROUP.console
TICKS, HEALTH, SETTINGS = "ticks", "health", "settings"
MOST_VENUES, MOST_FAULTS = 200, 10


class Bulletin(NamedTuple):
    key: bytes  # ticks/INCIDENT/PART, health/TOPIC/PARTITION or settings/TOPIC/PARTITION
    value: bytes

    @classmethod
    def of(cls, sort: str, subject: str, part: object, fields: Mapping[str, Any]) -> "Bulletin":
        value = orjson.dumps({"schema": SCHEMA, **fields}, option=orjson.OPT_SERIALIZE_NUMPY)
        return cls(f"{sort}/{subject}/{part}".encode(), value)

    @property
    def name(self) -> tuple[str, str, str]:
        sort, _, rest = self.key.decode(errors="replace").partition("/")
        subject, _, part = rest.rpartition("/")
        return sort, subject, part


def read_bulletin(value: bytes) -> dict[str, Any] | None:
    """None for what this version cannot read."""
    try:
        fields = orjson.loads(value)
    except ValueError:
        return None
    return fields if isinstance(fields, dict) and fields.get("schema") == SCHEMA else None


def condition(status: ShardStatus) -> dict[str, Any]:
    """The part of a health bulletin that a shard knows by itself."""
    return {
        "event_time": status.event_time and status.event_time // 10**6,
        "symbols": len(status.symbols),
        "ready": int(status.ready.sum()),
        "open": len(status.open_alerts),
        "feed_silent": any(each.symbol == WHOLE_FEED for each in status.open_alerts),
        "budget": float(status.budget.sum()),
        "realised_rate": float(np.nansum(status.realised_rate)),
        "failed_watches": dict(status.failed_watches),
        "venues": _venues(status.venues) if isinstance(status.venues, VenueStatuses) else [],
    }


def _venues(listed: VenueStatuses) -> list[dict[str, Any]]:
    """Summed up by venue, since there can be a row for each of many thousand symbols."""
    venues, faulty = [], np.isin(listed.fault, list(listed.kinds))
    for number in np.unique(listed.venue)[:MOST_VENUES].tolist():
        rows = np.flatnonzero(listed.venue == number)
        widest = rows[np.nan_to_num(np.abs(listed.offset[rows])).argmax()]
        wrong = rows[faulty[rows]]
        venues.append(
            {
                "venue": listed.names[number],
                "symbols": len(rows),
                "event_time": int(listed.time[rows].max()) // 10**6,
                "widest_symbol": listed.symbols[listed.slot[widest]],
                "widest_offset": float(listed.offset[widest]),
                "faulty": len(wrong),
                "faults": [
                    {
                        "symbol": listed.symbols[listed.slot[row]],
                        "kind": listed.kinds[listed.fault[row]],
                    }
                    for row in wrong[:MOST_FAULTS].tolist()
                ],
            }
        )
    return venues
