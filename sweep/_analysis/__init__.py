"""Reading results: figures, reports and exports."""

KINDS = ("auto", "regime", "period", "amplitude", "bifurcation", "series", "phase", "distribution")
TABLES = ("points", "series", "boundaries")
