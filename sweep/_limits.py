"""Limits on input, well above real use. Past them comes a refusal instead of a hang."""

TOML_BYTES = 4 * 2**20
CSV_BYTES = 256 * 2**20
EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 200  # with all definitions written out
MODEL_OPERATIONS = 20_000  # in the generated code
NAMES = 2_000  # parameters, definitions and everything else that a model names
NAME_CHARACTERS = 64
STATES = 24  # of one population
ENVIRONMENT = 32
POPULATIONS = 16
OUTPUTS = 128
THRESHOLDS = 64  # distinct comparisons on the states of one population
DRAWS = 4  # random variables of one population
NODES = 1000  # of a diffusing state, or of a kernel
CLASSES = 256  # of one kind of newborn or jump
TRAINS = 1024  # classes of all kinds in one population
REFINED_CLASSES = 2048  # of a whole model, beyond which a run is not refined
EVENTS = 32
INLINE_COHORTS = 256  # initial cohorts in the model file itself; more belong in a CSV
TABLE_ROWS = 100_000
POINTS = 10**9
AXIS_POINTS = 10**7
DIMENSIONS = 16
COHORTS = 10**6  # of one class
INTERVALS = 10**9  # duration over cohort interval
SERIES_SAMPLES = 10**6  # of one output of one run
