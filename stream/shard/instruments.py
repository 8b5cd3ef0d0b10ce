"""Each symbol's settings, in the form that kernels read."""

import re
from functools import partial
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from ...config.settings import Settings
from ...config.watches import Instrument, VenueMode, matches
from ...detectors.state import SymbolTable
from ..ticks import SECOND, Labels
from .calendars import Calendars
from .directory import Lookup

DEFAULT_BUDGET = 5.0


def floor_at(budget: float) -> float:
    """The materiality that an alert needs. A larger budget asks for finer detail."""
    return float((DEFAULT_BUDGET / budget) ** (0.8 if budget > DEFAULT_BUDGET else 0.15))


class Instruments:
    """Derived from the settings alone, so it is never stored."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._variants: dict[tuple[int, ...], int] = {}
        self._resolved: list[Instrument] = []
        self._ignored: dict[int, Lookup] = {}
        self.calendars = Calendars(
            [each.calendar for each in (settings, *settings.symbols) if each.calendar]
        )
        self._table = SymbolTable(
            [
                ("variant", np.int32),
                ("calendar", np.int32),
                ("levels", np.bool_),
                ("off_market", np.bool_),
                ("venues", np.int8),
                ("missing_bars", np.bool_),
                ("budget", np.float64),
                ("floor", np.float64),
                ("price_step", np.float64),
                ("price_band", np.float64),
                ("stale_after", np.float64),
                ("clock_tolerance", np.int64),
            ]
        )

    @property
    def rows(self) -> NDArray[Any]:
        return self._table.rows

    def __getitem__(self, slot: int) -> Instrument:
        return self._resolved[int(self.rows["variant"][slot])]

    def admit(self, slot: int, name: str) -> None:
        overrides = self._settings.symbols
        fitting = tuple(index for index, each in enumerate(overrides) if matches(name, each.match))
        if fitting not in self._variants:
            self._variants[fitting] = len(self._resolved)
            self._resolve(fitting)
        variant = self._variants[fitting]
        chosen = self._resolved[variant]
        self._table.reserve(slot + 1)
        self.rows[slot] = (
            variant,
            self.calendars.number(chosen.calendar),
            chosen.series == "levels",
            "off_market" in chosen.rules,
            get_args(VenueMode).index(chosen.venues),
            "missing_bar" in chosen.rules,
            chosen.budget,
            floor_at(chosen.budget),
            chosen.price_step or 0.0,
            chosen.price_band if "price_band" in chosen.rules else np.inf,
            chosen.stale_after,
            int(chosen.clock_tolerance * SECOND),
        )

    def _resolve(self, fitting: tuple[int, ...]) -> None:
        """Later tables win over earlier ones, key by key."""
        chosen: Instrument = self._settings
        for index in fitting:
            override = self._settings.symbols[index]
            given = override.model_fields_set - {"match"}
            chosen = chosen.model_copy(update={key: getattr(override, key) for key in given})
        if chosen.ignore_conditions:
            self._ignored[len(self._resolved)] = Lookup(partial(_fits, chosen.ignore_conditions))
        self._resolved.append(chosen)

    def ignored(self, slots: NDArray[np.int32], conditions: Labels[str]) -> NDArray[np.bool_]:
        """The rows whose sale condition is one to ignore."""
        ignored = np.zeros(len(slots), np.bool_)
        for variant, lookup in self._ignored.items():
            ignored |= (lookup(conditions) == 1) & (self.rows["variant"][slots] == variant)
        return ignored


def _fits(patterns: tuple[str, ...], condition: str) -> int:
    """A tick may list several conditions, with commas or spaces between."""
    return any(matches(part, patterns) for part in (condition, *re.split(r"[,;|\s]+", condition)))
