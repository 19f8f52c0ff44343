"""A mistake gets exit status 2 and a message with the file, the key and the cause."""

from pathlib import Path

import pytest

import sweep
from tests.support import ROOT, run, words

MODEL = (ROOT / "configs" / "models" / "daphnia_chemostat.toml").read_text()
MORTALITY = 'mortality = "mu"'
CHAIN = "\n".join(f'd{k} = "d{k + 1} + 1"' for k in range(900))
STEPS = " + ".join(f"{2**k} * (length > {k})" for k in range(30))


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        (MORTALITY, 'mortality = "muu"', "population.daphnia.mortality", "did you mean 'mu'"),
        (MORTALITY, 'mortallity = "mu"', "population.daphnia.mortallity", "did you mean 'mortality'"),
        (MORTALITY, 'mortality = "mu * (1 + "', "mortality", "never closed"),
        (MORTALITY, 'mortality = "mu * length^2"', "mortality", "write **"),
        (MORTALITY, 'mortality = "2 mu"', "mortality", "bad syntax"),
        (MORTALITY, 'mortality = "ifelse(age > 1, 1, 0)"', "mortality", "did you mean 'where'"),
        (MORTALITY, 'mortality = "log2(age)"', "mortality", "'log2'; the functions are abs, atan,"),
        (MORTALITY, 'mortality = "sinh(age)"', "mortality", "'sinh'; the functions are"),
        (MORTALITY, 'mortality = "arctan(age)"', "mortality", "did you mean 'atan'"),
        (MORTALITY, 'mortality = "mod(age, 2)"', "mortality", "write a % b"),
        (MORTALITY, 'mortality = "age %% 2"', "mortality", "write % for"),
        (MORTALITY, 'stages.odd = "age % 2 > 1"', "stages.odd", "a term that jumps"),
        (MORTALITY, 'mortality = "exp(1, 2)"', "mortality", "takes 1 argument"),
        (MORTALITY, "mortality = \"__import__('os').getcwd()\"", "mortality", "not allowed"),
        (MORTALITY, 'mortality = "mu.real"', "mortality", "'mu' is not a population"),
        (MORTALITY, 'mortality = "(mu + 1).real"', "mortality", "not part of the model language"),
        (MORTALITY, f'mortality = "{"(" * 500}mu{")" * 500}"', "mortality", "nested"),
        (MORTALITY, f'mortality = "{"-" * 5000}mu"', "mortality", "nested"),
        (MORTALITY, f'mortality = "{"mu + " * 5000}mu"', "mortality", "longer than"),
        (MORTALITY, "mortality = [1]", "mortality", "expected an expression"),
        (MORTALITY, 'mortality = "daphnia_births"\nsums.loop = "loop"', "sums.loop", "circular"),
        ('f = "xi * food / (1 + xi * food)"', 'f = "share"', "define.", "circular definition"),
        ("[define]", '[define]\nunused = "nothing"', "define.unused", "unknown name 'nothing'"),
        ("[define]", f'[define]\n{CHAIN}\nd900 = "1"', "define.d", "nested"),
        ("[define]", '[define]\nmu = "1"', "define.mu", "already taken by parameters.mu"),
        ("[define]", '[define]\npi = "1"', "define.pi", "word of the model language"),
        ("- nu * f * surface", "- nu * share", "environment.food.rate", "belongs to an individual"),
        ('initial = "supply / decay"', 'initial = "food"', "environment.food.initial", "parameters only"),
        ("value = 0.1,", "value = -0.1,", "parameters.mu", "below the minimum"),
        ("value = 0.1,", "value = nan,", "parameters.mu", "finite"),
        ("value = 0.1,", "value = 0,1,", "line", "decimal point"),
        ("cohort_interval = 0.5", "cohort_interval = 0", "cohort_interval", "positive"),
        ('{ number = "n0" }', "{ length = 1 }", "initial[1]", "`number` is required"),
        ("sums.surface", 'sums.period = "1"\nsums.surface', "period", "collides with a variable of the store"),
        ("sums.surface", 'sums.food_mean = "1"\nsums.surface', "food_mean", "collides"),
    ],
    ids=lambda value: value[:24],
)
def test_in_a_model(cli, old, new, key, cause):
    assert old in MODEL
    Path("model.toml").write_text(MODEL.replace(old, new))
    status, text = cli("check", "model.toml")
    assert status == 2
    assert all(part in text for part in ("model.toml", key, cause)), text


@pytest.mark.parametrize(
    ("name", "old", "new", "key", "cause"),
    [
        ("prey_predator_patches", 'to = "predator_patches"', 'to = "predator_patch"', "invasion.to", "did you mean"),
        ("prey_predator_patches", " set.y = 1,", "", "jumps.invasion", "'y' of predator_patches is left unset"),
        ("prey_predator_patches", "set.y = 1", "set.y = 1, set.z = 1", "invasion.set.z", "unknown"),
        ("prey_predator_patches", "{ birth = 1,", '{ birth = "x",', "recruitment", "recruits have no mother"),
        ("prey_predator_patches", 'through = "exhausted"', 'through = "t > 1"', "through", "on an individual"),
        ("random_growth", "daughters = 2", "daughters = 2, probability = 1.5", "probability", "between 0 and 1"),
        ("random_growth", "daughters = 2", "daughters = 2, rate = 1", "jumps.divide", "not both"),
        ("random_growth", "daughters = 2", "daughters = -2", "divide.daughters", "negative"),
        ("random_growth", '"sigma**2"', "-1", "size.variance", "negative"),
        ("random_growth", 'dies_when = "size <= smallest"', "", "states.size", "end"),
        ("shaded_forest", "trees.size**2", "tree.size**2", "feels.shade", "did you mean"),
        ("shaded_forest", "trees.size**2", "trees.height**2", "feels.shade", "height"),
        ("shaded_forest", '"mu + stress', '"trees.size + stress', "mortality", "feels"),
    ],
    ids=lambda value: value[:24],
)
def test_in_transfers(cli, name, old, new, key, cause):
    model = (ROOT / "configs" / "models" / f"{name}.toml").read_text()
    assert old in model
    Path("model.toml").write_text(model.replace(old, new))
    status, text = cli("check", "model.toml")
    assert status == 2
    assert all(part in text for part in ("model.toml", key, cause)), text


def test_shared_factors_do_not_take_exponential_time(cli):
    squares = "\n".join(f'd{k} = "d{k + 1} * d{k + 1}"' for k in range(60))
    model = MODEL.replace("[define]", f'[define]\n{squares}\nd60 = "length * f"')
    Path("model.toml").write_text(model.replace("sums.surface", 'sums.huge = "d0"\nsums.surface'))
    assert cli("check", "model.toml")[0] == 0


def test_shared_terms_in_time_do_not_take_exponential_time(cli):
    doubles = "\n".join(f'd{k} = "d{k + 1} + d{k + 1}"' for k in range(60))
    model = MODEL.replace("[define]", f'[define]\n{doubles}\nd60 = "t + floor(t)"')
    Path("model.toml").write_text(model.replace(MORTALITY, 'mortality = "1 + sin(d0)"'))
    assert cli("check", "model.toml")[0] == 0


def test_thresholds_do_not_multiply_out(cli):
    Path("model.toml").write_text(MODEL.replace(MORTALITY, f'mortality = "sqrt({STEPS})"'))
    assert cli("check", "model.toml")[0] == 0


@pytest.mark.parametrize(
    ("content", "key", "cause"),
    [
        ("[grid]\nmuu = [1]", "grid.muu", "did you mean 'mu'"),
        ("[grid]\nmu = { log = [0, 1, 5] }", "grid.mu.log", "positive"),
        ("[grid]\nmu = { linear = [0, 1, 0] }", "grid.mu.linear", "whole number"),
        ("[grid]\nmu = { linear = [1, 1, 5] }", "grid.mu.linear", "empty"),
        ("[grid]\nmu = { linear = [-1, 1, 5] }", "grid.mu", "below the minimum"),
        ("[grid]\nmu = []", "grid.mu", "expected a list"),
        ("[grid]\nmu = [1, 1]", "grid.mu", "twice"),
        ("[grid]\nmu = { linear = [0, 1, 1e5] }\nlj = { linear = [1, 2, 1e5] }", "grid", "limit"),
        ("[grid]\nmu = [1]\n[parameters]\nmu = 1", "parameters.mu", "swept"),
        ("[run]\nduration = 1e30", "run.duration", "times the cohort_interval"),
        ("[run]\nstop_early = 1", "run.stop_early", "true or false"),
        ('[record]\nseries = "ful"', "record.series", "did you mean 'full'"),
        ('[record]\nseries = "full"\nevery = 1e-9', "record.every", "limit"),
        ('points = "missing.csv"', "missing.csv", "cannot be read"),
        ('[attractors]\nalong = "mu"', "attractors", "needs a [grid]"),
        ("[grid]\nmu = [1, 3, 2]\n[refine]\ndepth = 2", "refine", "in order"),
        (f"x = {'[' * 5000}", "sweep.toml", "nested too deeply"),
        (f"{'a.' * 50_000}a = 1", "sweep.toml", "nested too deeply"),
        (f"# {'x' * 5_000_000}", "sweep.toml", "larger than the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_in_a_sweep(cli, content, key, cause, tmp_path):
    Path("sweep.toml").write_text(f'model = "daphnia_chemostat"\n{content}')
    status, text = cli("run", "sweep.toml")
    assert status == 2
    assert all(part in text for part in (key, cause)), text
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.toml"]


def test_results_too_large_for_the_disk_or_the_memory_are_refused():
    content = {
        "model": "daphnia_chemostat",
        "grid": {name: {"linear": [1, 2, 1000]} for name in ("mu", "lj", "lb")},
        "record": {"series": "full"},
    }
    with pytest.raises(sweep.InputError, match="the disk has"):
        run(content, "huge.zarr")
    with pytest.raises(sweep.InputError, match="in memory"):
        run(content)


def test_the_names_that_modellers_use(cli):
    Path("model.toml").write_text(
        "duration = 100\ncohort_interval = 0.1\n[parameters]\nlambda = 2\ngamma = 3\nint = 1\nµ = 0.5\nTrue = 1\nif = 1\n"
        '[environment.E]\ninitial = 1\nrate = "lambda * gamma * int * True * if - μ * E"\n[environment.N]\nvalue = "E / 4"',
        "utf-8",
    )
    found = run(model="model.toml", grid={"μ": [0.5, 1]}, run={"accuracy": 1e-4})
    assert words(found.regime) == ["equilibrium"] * 2
    assert found.N_mean.values == pytest.approx([3, 1.5], rel=1e-4)
