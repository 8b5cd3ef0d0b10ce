"""What is news within an open incident: when a supervisor would act differently.

That is when the event turns out to be something else, becomes critical or grows several times
over, or when another one strikes. With a high budget the user has asked for detail, and every
clear rise is told.
"""

import math

from ...ticks import SECOND
from .incident import Incident
from .telling.evidence import MORE_TELLING, Evidence

DETAILED_BELOW = 0.5  # of the default floor
MUCH_LARGER, MUCH_STRONGER = 3.0, 1.5
CLEARLY_STRONGER, CLEARLY_ABOVE, MOST_RISES = 0.05, 0.2, 5
AFTERSHOCK, STRONGEST_AFTERSHOCK = 0.15, 3.0  # a share of the peak: weaker events are no news
SEPARATE_TICKS, SEPARATE_SECONDS, AFTERMATH = 10, 300, 120 * SECOND
STORM_TICKS, STORM_PATIENCE = 600, 4
PART_OF_A_RUN = 0.25  # a smaller jump is one of a drift's steps
LARGE_JUMP = 2.0  # in materiality
RENAMING = 1.4  # a margin, so that the name does not go back and forth
STANDS_OUT, SHORTEST_SECONDS = 4.0, 15.0  # standard deviations of a random walk that lasts as long
LESSER_KINDS = ("volume_surge", "spread_blowout")  # these come with most moves of the price


def is_separate(
    incident: Incident, evidence: Evidence, count: int, gap: float, floor: float
) -> bool:
    """Whether this is another event, which began after all that the incident has seen."""
    if evidence.started <= incident.told.time and evidence.started < evidence.time:
        return False
    sudden, detailed = evidence.is_sudden, floor < DETAILED_BELOW
    if evidence.strength < min(AFTERSHOCK * incident.peak, STRONGEST_AFTERSHOCK):
        return False
    kinds = ("price_jump", "price_band") if sudden else tuple(incident.last_seen)
    seen = [incident.last_seen[kind] for kind in kinds if kind in incident.last_seen]
    last_count, last_time = max(seen, default=(-(2**31), 0))
    if not sudden and evidence.started <= last_time + (0 if detailed else AFTERMATH):
        return False
    if sudden and not detailed and not _is_a_second_blow(incident, evidence):
        return False
    ticks = min(max(SEPARATE_SECONDS / max(gap, 1e-9), 3), SEPARATE_TICKS)
    # In a storm, it takes ever more calm between two jumps to tell them apart.
    recent = sum(told > count - STORM_TICKS for told in incident.told_counts[:-1])
    return count - last_count >= ticks * (1 + recent * (1 if detailed else STORM_PATIENCE))


def is_news(incident: Incident, evidence: Evidence, floor: float) -> bool:
    """Whether more evidence of the same event is worth a record."""
    told = incident.told
    old, new = (MORE_TELLING.get(each.kind, 0) for each in (told, evidence))
    if old != new:
        return new > old
    if evidence.severity == "critical" and not incident.critical:
        return True
    if evidence.p_value is None and evidence.kind != "price_band":
        return False  # a fault of the feed that goes on is still the same fault
    known = max(told.strength, incident.peaks.get(evidence.kind, 0.0))
    if floor < DETAILED_BELOW:
        # Each further update takes a larger rise, so that a growing event is not a flood.
        factor = 1.0 + CLEARLY_STRONGER * min(1 + incident.rises, MOST_RISES)
        return evidence.strength >= max(factor * known, known + CLEARLY_ABOVE)
    if evidence.kind != told.kind:
        return names_better(evidence, incident.worst or told)
    if math.isnan(evidence.materiality + told.materiality):
        return evidence.strength >= MUCH_STRONGER * known
    return evidence.of_price and evidence.materiality >= MUCH_LARGER * told.materiality


def names_better(new: Evidence, old: Evidence) -> bool:
    """Whether one kind says better than another what is happening."""
    if MORE_TELLING.get(new.kind, 0) != MORE_TELLING.get(old.kind, 0):
        return MORE_TELLING.get(new.kind, 0) > MORE_TELLING.get(old.kind, 0)
    if new.kind in LESSER_KINDS or old.kind in LESSER_KINDS:
        return new.kind not in LESSER_KINDS
    if new.of_price and old.of_price:
        return new.move > (1.0 if new.is_sudden else 2.0) * old.move
    if new.of_price:
        return old.kind != "volatility_shift" or stands_out(
            new, RENAMING * max(new.noise, old.noise)
        )
    if old.of_price:
        return new.kind == "volatility_shift" and not stands_out(old, new.noise)
    return old.kind == "unusual_shape"


def stands_out(move: Evidence, noise: float, shortest: float = SHORTEST_SECONDS) -> bool:
    """Whether a move is more than volatility of this size would bring about by chance."""
    seconds = max((move.time - move.started) / SECOND, shortest)
    return move.move > STANDS_OUT * noise * math.sqrt(seconds)


def _is_a_second_blow(incident: Incident, jump: Evidence) -> bool:
    told = incident.worst or incident.told
    if jump.p_value is None or math.isnan(jump.materiality):
        return True
    comparable = told.kind != "price_drift" or jump.move >= PART_OF_A_RUN * told.move
    # A large print is told even in a storm, if it is far beyond the storm's own ticks.
    shortest = 1.0 if jump.materiality >= LARGE_JUMP else SHORTEST_SECONDS
    return comparable and stands_out(jump, max(jump.noise, told.noise), shortest)
