"""Runs to confirmed verdicts: the ladder of resolutions, error estimates, and runs from other starts."""
