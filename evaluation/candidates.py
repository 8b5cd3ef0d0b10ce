"""What is compared: single watches, or whole settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..config.errors import InputError
from ..config.section import suggestion
from ..config.settings import Settings
from ..detectors.registry import detector_class
from ..sinks.alert import Alert
from .simulation.faults import RULE_KINDS

ALL_WATCHES = "all together"


@dataclass(frozen=True)
class Candidate:
    name: str
    settings: Settings
    counts_rules: bool = True  # a single watch should get neither credit nor blame for them

    def counted(self, alerts: list[Alert]) -> list[Alert]:
        return [alert for alert in alerts if self.counts_rules or alert.kind not in RULE_KINDS]

    def reseeded(self) -> Self | None:
        """The same with other random numbers, if any of its detectors uses them."""
        watches = dict(self.settings.watches)
        for name, watch in watches.items():
            seed = watch.enabled and detector_class(watch.detector).Parameters.model_fields.get(
                "seed"
            )
            if seed:
                other = {"seed": int(watch.parameters.get("seed", seed.default)) + 1}
                watches[name] = watch.model_copy(update={"parameters": watch.parameters | other})
        if watches == self.settings.watches:
            return None
        return replace(self, settings=self.settings.model_copy(update={"watches": watches}))


def watch_candidates(settings: Settings, names: Sequence[str] = ()) -> list[Candidate]:
    """The named watches, or all enabled ones: together, then each with the whole budget."""
    for name in names:
        if name not in settings.watches:
            raise InputError(f"unknown watch {name!r}; {suggestion(name, settings.watches)}")
    names = names or [name for name, watch in settings.watches.items() if watch.enabled]
    if not names:
        raise InputError("the settings enable no watch, so there is nothing to compare")
    chosen = {name: settings.watches[name].model_copy(update={"enabled": True}) for name in names}
    sets = {ALL_WATCHES: chosen} if len(chosen) > 1 else {}
    sets |= {name: {name: watch} for name, watch in chosen.items()}
    # This rule would keep planted prints from the watches.
    rules = {"rules": tuple(rule for rule in settings.rules if rule != "off_market")}
    return [
        Candidate(name, settings.model_copy(update={"watches": watches, **rules}), False)
        for name, watches in sets.items()
    ]
