"""Levels of resolution in the states: one for each rung of the ladder, or None for the model's own numbers."""

# A rung is this much finer than the last, in its interval and in its states. It is far from any ratio of small whole
# numbers, so that no cycle can lock to the intervals of both runs.
COARSER = (1 + 5**0.5) / 2
COARSEST = -2

Level = int | None


def at_level(count: int, level: Level, fewest: int = 1) -> int:
    """The places or nodes of a level. Each has more than the last, and level 0 has `count` if that is over 2."""
    if level is None:
        return count
    least = fewest if level == COARSEST else at_level(count, level - 1, fewest) + 1
    return max(round(count * COARSER**level), least)
