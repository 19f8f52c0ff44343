"""Reading results: figures, reports and exports."""

KINDS = (
    *("auto", "regime", "period", "amplitude", "bifurcation", "series", "phase", "distribution"),
    *("invasibility", "singular", "elasticity"),
)
TABLES = ("points", "series", "boundaries", "refined", "cohorts")
