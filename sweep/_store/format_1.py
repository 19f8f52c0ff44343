"""Format 1 did not say which variable marks the blocks of which. Its names are fixed, so they tell."""

import re
from collections.abc import Mapping
from typing import Any

_OF_THEORY = re.compile(r"(.+_)?(R0|growth_rate)|.+_steady(_all)?|eigenvalue_(real|imag)(_all)?|steady_states")
_OF_A_START = re.compile(r"(regime|reason|period|.+_(?:mean|min|max|persists))_(near|up|down)")
_OF_A_RUN = re.compile(r"regime|reason|period|forcing_multiple|end_time|cohort_interval|.+_(mean|min|max|lag|persists)")


def marks(dims: Mapping[str, list[str]], attrs: Mapping[str, Any]) -> dict[str, str]:
    """For each variable that is written block by block. `dims` has the dimensions of all."""
    swept, outputs = attrs.get("swept", "").split(), attrs.get("outputs", "").split()
    by_age = [name for name in dims if "age_class" in dims[name] and name.endswith("_density_steady")]
    found = {}
    for name, own in dims.items():
        if name in (*swept, *attrs.get("coordinates", "").split()) or own[0] not in (*swept, "point"):
            continue
        if "age_class" in own and by_age:
            found[name] = by_age[-1]
        elif name in outputs or _OF_A_RUN.fullmatch(name):
            found[name] = "regime"
        elif start := _OF_A_START.fullmatch(name):
            found[name] = f"regime_{start[2]}"
        elif name in ("trust_change", "trust_regime", "trust_held"):
            found[name] = "trust_held"
        elif _OF_THEORY.fullmatch(name) or name == "theory_status":
            found[name] = "theory_status"
        elif name == "coexisting":
            found[name] = name
    return found
