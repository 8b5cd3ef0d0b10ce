"""What a symbol does at the same time every day, such as an auction's volume or a nightly job."""

from typing import Any

from ....ticks import DAY, MINUTE

DAYS_TO_LEARN, FORGOTTEN_AFTER = 3, 5 * DAY  # a long weekend must not undo a habit
SLACK, TOLERANCE, SIZE_RATE = 4 * MINUTE, 2.5, 0.3
MOST_HABITS = 48

Habit = list[Any]
"""Its kind, when it was last seen, on how many days, its usual size, and its size that day."""


class Routine:
    """Only symbols that have had a material event cost anything."""

    def __init__(self) -> None:
        self._habits: dict[int, list[Habit]] = {}

    def is_usual(self, slot: int, kind: str, time: int, slack: int, size: float) -> bool:
        """Learn an event, and say whether its like has come at this time on enough days."""
        habits = [each for each in self._habits.get(slot, ()) if time - each[1] < FORGOTTEN_AFTER]
        self._habits[slot], slack = habits, max(slack, SLACK)
        for habit in habits:
            days, apart = divmod(time - habit[1] + slack, DAY)
            if habit[0] == kind and apart <= 2 * slack:
                break
        else:
            if len(habits) >= MOST_HABITS:
                habits.remove(min(habits, key=lambda each: (each[2], each[4])))
            habits.append([kind, time, 1, size, size])
            return False
        _, _, seen, usual, latest = habit
        if days > 0:
            usual += max(SIZE_RATE, 1 / seen) * (min(latest, TOLERANCE * usual) - usual)
            habit[1:] = time, seen + 1, usual, size
        else:
            habit[3:] = max(usual, size) if seen == 1 else usual, max(latest, size)
        return bool(habit[2] > DAYS_TO_LEARN and size <= TOLERANCE * usual)

    def forget(self, slot: int) -> None:
        self._habits.pop(slot, None)

    def save(self) -> list[Any]:
        return [[slot, [list(each) for each in own]] for slot, own in sorted(self._habits.items())]

    def load(self, saved: list[Any]) -> None:
        self._habits = {slot: [list(each) for each in own] for slot, own in saved}
