"""Draws the manual's figures. Name some of them to draw only those."""

import re
import sys
import tempfile
from pathlib import Path

import sweep
from sweep._resources import gallery

DOCS = Path(__file__).parent
OPTIONS = {
    "cell_fission": {"var": "nutrient,cells"},
    "satiation": {"var": "catch_rate"},
    "seasonal_breeder": {"var": "forcing_multiple"},
    "deb_daphnia": {"var": "food,daphnia"},
    "asterionella": {"var": "singles,pairs,fours,eights"},
    "cannibal_window": {"var": "fish,biomass"},
    "prey_predator_patches": {"var": "flying_prey,flying_predators"},
    "quiescent_cells": {"var": "oxygen,cycling"},
    "red_forest": {"var": "cover,trees"},
    "satiation_handling": {"var": "catch_rate,searching"},
    "shaded_forest": {"var": "trees,crown_area"},
    "two_habitats": {"var": "plants,in_poor"},
    "unequal_fission": {"var": "cells"},
}

with tempfile.TemporaryDirectory() as scratch:
    for name, text in re.findall(r"```toml\n# (\S+)\n(.*?)```", (DOCS / "tutorial.md").read_text(), re.DOTALL):
        (Path(scratch) / name).write_text(text)
    sources = {name: name for name in (*gallery(), "daphnia_coexistence")} | {
        "snail_map": Path(scratch) / "snail_map.toml"
    }
    for name in sys.argv[1:] or sources:
        store = Path(scratch) / f"{name}.zarr"
        sweep.run(sources[name], store, record={"series": "none"})
        dataset = sweep.theory(sources[name], store, record={"series": "none"})
        dataset.sweep.plot(**OPTIONS.get(name, {}), output=Path(scratch) / "figure.png").savefig(
            DOCS / "figures" / f"{name}.png", dpi=100
        )
