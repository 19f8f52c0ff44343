"""Levels of resolution in the states. A point's first run is at level 0, and a twin is one level below its run."""

# A twin is this much coarser, in its interval and in its states. It is far from any ratio of small whole numbers, so
# that no cycle can lock to the intervals of both runs.
COARSER = (1 + 5**0.5) / 2


def at_level(count: int, level: int) -> int:
    """A number of places or nodes at another level. No two levels have the same."""
    for _ in range(level):
        count = max(count + 1, round(count * COARSER))
    if level < 0:
        return round(count / COARSER) if count > 1 else 2  # where none is coarser, a finer one serves as the twin
    return count
