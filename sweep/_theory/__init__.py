"""Steady states, their stability, their curves and their evolution, without simulating."""
