"""Rates with a hump that is brief in a life, against quadrature. Neither a run nor the theory may step over one."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from tests.support import run, theory, words

# Each lies at about X = 5, or at birth, in a life of 10.
HUMPS = {
    "gaussian": "exp(-((X - 5) / 0.06)**2)",
    "weibull": "X**0.5 * exp(-(X / 0.2)**1.5)",
    "two_sigmoids": "tanh((X - 5) / 0.04) - tanh((X - 5.2) / 0.04)",
    "rational": "1 / (1 + ((X - 5) / 0.08)**4)",
    "parabola": "max(0, (X - 5) * (5.2 - X))",
    "window": "(X - 5) * (5.2 - X) > 0",
}
MU, KNOTS = 0.1, [0, 0.2, 2, 4.5, 5, 5.2, 5.7, 400]


def integral(function):
    return sum(quad(function, a, b, limit=200)[0] for a, b in pairwise(KNOTS))


def hump(name):
    return lambda x: float(eval(HUMPS[name], vars(math) | {"X": x}))


def one_at_a_time(model, names):
    """Each name is a parameter, which is 1 at one point and 0 at the others."""
    points = dict(zip(names, np.eye(len(names)), strict=True))
    return {"model": model | {"parameters": dict.fromkeys(names, 0)}, "points": points, "record": {"series": "none"}}


def test_humps_of_any_form_in_the_fecundity():
    terms = (f"{name} * 2 / {integral(hump(name))} * ({form.replace('X', 'age')})" for name, form in HUMPS.items())
    population = {"mortality": MU, "fecundity": f"(0.025 + {' + '.join(terms)}) / (1 + p)", "initial": [{"number": 1}]}
    content = one_at_a_time({"duration": 1000, "population": {"p": population}}, HUMPS)
    offspring = np.array(
        [0.25 + 2 * integral(lambda a, h=h: h(a) * math.exp(-MU * a)) / integral(h) for h in map(hump, HUMPS)]
    )
    found = theory(content)
    np.testing.assert_allclose(found.R0, offspring, rtol=1e-5)
    np.testing.assert_allclose(found.p_steady, offspring - 1, rtol=1e-5)
    found = run(content)
    assert words(found.regime) == ["equilibrium"] * len(HUMPS)
    np.testing.assert_allclose(found.p_mean, offspring - 1, rtol=0.01)


IN_EACH_RATE = {
    "duration": 400,
    "define": {"bump": "exp(-((size - 2.5) / 0.03)**2) / (0.06 * sqrt(pi))"},  # at the age 5, with the integral 1
    "population": {
        "p": {
            "states": {"size": {"birth": 0, "rate": 0.5}, "vigour": {"birth": 1, "rate": "growth * bump"}},
            "mortality": f"{MU} + death * bump",
            "fecundity": "0.5 * vigour / (1 + p)",
            "sums": {"cover": "1 + 10 * count * bump"},
            "initial": [{"number": 1}],
        }
    },
}


@pytest.mark.parametrize(("solve", "suffix", "rtol"), [(run, "mean", 0.01), (theory, "steady", 1e-4)])
@pytest.mark.slow
def test_a_hump_in_growth_in_mortality_and_in_a_sum(solve, suffix, rtol):
    found, later = solve(one_at_a_time(IN_EACH_RATE, ["growth", "death", "count"])), math.exp(-5 * MU)
    lifetime = integral(lambda a: math.exp(-MU * a - (1 + math.erf((a - 5) / 0.06)) / 2))
    numbers = np.array([5 * (1 + later), 0.5 * lifetime, 5]) - 1
    np.testing.assert_allclose(found[f"p_{suffix}"], numbers, rtol=rtol)
    np.testing.assert_allclose(found[f"cover_{suffix}"][2], 4 * (1 + later), rtol=rtol)


@pytest.mark.slow
def test_year_classes_pass_a_brief_hazard_in_its_season():
    """Point masses, whose hump is multiplied by 0 whenever the run is looked at."""
    fish = {
        "mortality": "(t % 1 > 0.5) * exp(-((age - 0.7) / 0.002)**2) / (0.002 * sqrt(pi))",
        "initial": [{"number": 1}],
    }
    spawning = {"every": 1, "population": {"fish": {"offspring": "10 / (1 + fish)", "survival": 0}}}
    content = {"model": {"duration": 60, "population": {"fish": fish}, "event": {"spawning": spawning}}}
    found = run(content).isel(point=0)
    assert words(found.regime) == "cycles"
    assert float(found.fish_min) == pytest.approx(10 / math.e - 1, rel=0.01)


@pytest.mark.slow
def test_a_hump_in_the_rate_of_a_jump():
    jump = {"rate": "exp(-((age - 5) / 0.03)**2) / (0.03 * sqrt(pi))", "to": "ill"}
    populations = {"well": {"recruitment": 1, "mortality": MU, "jumps": {"fall": jump}}, "ill": {"mortality": 0.1}}
    content, ill = {"model": {"duration": 400, "population": populations}}, math.exp(-5 * MU) * (1 - 1 / math.e) / 0.1
    assert float(run(content).ill_mean[0]) == pytest.approx(ill, rel=0.01)
    assert float(theory(content).ill_steady[0]) == pytest.approx(ill, rel=0.003)


@pytest.mark.slow
def test_what_cannot_be_resolved_is_withheld_and_named():
    population = {"mortality": 1, "fecundity": "3 / width * exp(-((age - 1) / width)**2) / (1 + p)"}
    model = {
        "duration": 100,
        "parameters": {"width": 1e-6},
        "population": {"p": population | {"initial": [{"number": 1}]}},
    }
    found = run(model=model).isel(point=0)
    assert [words(found[x]) for x in ("regime", "reason", "culprit")] == [
        "undecided",
        "unconfirmed",
        "population.p.fecundity",
    ]
    assert float(theory(model=model).R0[0]) == pytest.approx(3 * math.sqrt(math.pi) / math.e, rel=1e-5)


@pytest.mark.slow
def test_a_hump_between_the_nodes_of_a_diffusing_state():
    """Individuals spread evenly from 0 to 1, so the sum is their number, 1."""
    spread = {"birth": 0.5, "rate": 0, "variance": 5, "min": 0, "max": 1}
    population = {"recruitment": 1, "mortality": 1, "states": {"x": spread}}
    population["sums"] = {"caught": "exp(-((x - 0.2109) / width)**2) / (width * sqrt(pi))"}
    content = {"model": {"duration": 40, "parameters": {"width": 1}, "population": {"p": population}}}
    content["grid"] = {"width": [0.05, 1e-5]}
    k = math.sqrt(2 / 5)
    density = k * math.cosh(k * 0.2109) / (2 * math.sinh(k / 2))
    found = run(content)
    assert (words(found.regime), words(found.culprit)[1]) == (["equilibrium", "undecided"], "population.p.sums.caught")
    assert float(found.caught_mean[0]) == pytest.approx(density, rel=0.01)
    found = theory(content, theory={"curves": False})
    assert words(found.theory_status)[1] == "not_converged"
    assert float(found.caught_steady[0]) == pytest.approx(density, rel=0.003)


BELL = "exp(-((LEVEL) / width)**2) / (width * sqrt(pi))"
PASSAGES = {  # x passes 50 at the speed 0.5, so each adds up to 1
    "bell": "0.5 * " + BELL.replace("LEVEL", "x - 50"),
    "window": "0.5 * (x > 50 and x < 50 + width) / width",
    "folded_window": "0.5 * (abs(x - 50) < width / 2) / width",
}


@pytest.mark.parametrize("hazard", PASSAGES.values(), ids=PASSAGES)
@pytest.mark.slow
def test_a_hump_that_the_environment_passes_through(hazard):
    model = {
        "duration": 3000,
        "parameters": {"width": 1},
        "environment": {"x": {"initial": 0, "rate": "0.01 * (100 - x)"}, "y": {"initial": 1, "rate": f"-y * {hazard}"}},
        "population": {"p": {"mortality": hazard, "initial": [{"number": 1}]}},
    }
    found = run({"model": model, "grid": {"width": [0.1, 0.01, 1e-4]}})
    assert words(found.regime) == ["equilibrium"] * 3
    np.testing.assert_allclose([found.p_mean, found.y_mean], 1 / math.e, rtol=0.01)


@pytest.mark.parametrize("form", [{"value": "HUMP"}, {"equation": "seen - HUMP"}], ids=["explicit", "implicit"])
@pytest.mark.slow
def test_a_hump_in_an_output_on_a_cycle(form):
    """x goes round as the cosine of the time, and so has the density 1 / pi at 0."""
    environment = {
        "x": {"initial": 1, "rate": "(1 - x**2 - y**2) * x - y"},
        "y": {"initial": 0, "rate": "(1 - x**2 - y**2) * y + x"},
        "seen": {key: text.replace("HUMP", BELL.replace("LEVEL", "x")) for key, text in form.items()},
    }
    found = run(model={"duration": 1000, "parameters": {"width": 1e-4}, "environment": environment}).isel(point=0)
    assert words(found.regime) == "cycles"
    assert float(found.seen_mean) == pytest.approx(1 / math.pi, rel=0.01)


ON_ITS_OWN_DAY = {
    "duration": 8000,
    "parameters": {"width": 0.01},
    "population": {
        "p": {
            "recruitment": 1,
            "states": {"day": {"birth": 131.3, "rate": 0}},
            "mortality": "0.01 + " + BELL.replace("LEVEL", "t % 365 - day"),
        }
    },
}


def test_a_hump_where_the_season_meets_a_trait():
    found = run({"model": ON_ITS_OWN_DAY, "grid": {"width": [0.01, 1e-4]}})
    assert words(found.regime) == ["cycles"] * 2
    np.testing.assert_allclose(found.p_min, 100 * math.expm1(-3.65) / math.expm1(-4.65) / math.e, rtol=0.01)


CAUGHT = {"mortality": 1, "sums": {"caught": BELL.replace("LEVEL", "z - 1.3")}}


@pytest.mark.slow
def test_a_hump_between_the_nodes_of_a_random_state():
    """It is resolved if individuals grow through it. Otherwise, only if it is wide."""
    population = CAUGHT | {"recruitment": 1, "random": {"u": {"range": ["0.5 - speed", "2.5 - 1.5 * speed"]}}}
    population["states"] = {"z": {"birth": "u", "rate": "speed"}}
    model = {"duration": 100, "parameters": {"width": 1, "speed": 0}, "population": {"p": population}}
    content = {"model": model, "points": {"width": [0.3, 0.03, 0.02], "speed": [0, 1, 0]}}
    caught = [0.5, (math.exp(-0.3) - math.exp(-1.8)) / 1.5]
    found = run(content)
    assert words(found.regime) == ["equilibrium", "equilibrium", "undecided"]
    assert words(found.culprit)[2] == "population.p.sums.caught"
    np.testing.assert_allclose(found.caught_mean[:2], caught, rtol=0.01)
    np.testing.assert_allclose(theory(content).caught_steady, [*caught, np.nan], rtol=0.01)


@pytest.mark.slow
def test_a_hump_between_the_classes_of_a_jump():
    growing = {"recruitment": 1, "states": {"z": {"birth": 0, "rate": 1}}, "jumps": {"stop": {"rate": 1, "to": "q"}}}
    populations = {"p": growing, "q": CAUGHT | {"states": {"z": {"birth": 0, "rate": 0}}}}
    model = {"duration": 400, "cohort_interval": 0.05, "parameters": {"width": 0.003}, "population": populations}
    found = run(model=model).isel(point=0)
    assert (words(found.regime), words(found.culprit)) == ("undecided", "population.q.sums.caught")
    assert words(theory(model=model).theory_status) == ["not_converged"]


@pytest.mark.slow
def test_a_hump_between_the_nodes_of_a_kernel():
    """Sizes are even between 0 and 1, so two differ by 0.23 with the density 0.77."""
    population = {"recruitment": 1, "mortality": 1, "states": {"z": {"birth": 0, "rate": "1 - z"}}}
    population |= {"feels": {"near": BELL.replace("LEVEL", "z - p.z - 0.23")}, "sums": {"pairs": "near"}}
    model = {"duration": 100, "cohort_interval": 0.05, "parameters": {"width": 1}, "population": {"p": population}}
    found = run(content := {"model": model, "grid": {"width": [0.05, 1e-5]}})
    assert (words(found.regime), words(found.culprit)[1]) == (["equilibrium", "undecided"], "population.p.feels.near")
    assert float(found.pairs_mean[0]) == pytest.approx(0.77, rel=0.01)
    np.testing.assert_allclose(theory(content).pairs_steady, [0.77, np.nan], rtol=0.01)


@pytest.mark.parametrize("grower", ["prey", "predator"])
@pytest.mark.slow
def test_the_theory_searches_a_kernel_in_both_keys(grower):
    """The sizes of one are even between 0 and 1, and the other has a single size."""
    states = {True: {"birth": 0, "rate": "1 - z"}, False: {"birth": 0.437, "rate": 0}}
    populations = {
        x: {"recruitment": 1, "mortality": 1, "states": {"z": states[x == grower]}} for x in ("prey", "predator")
    }
    populations["predator"] |= {"feels": {"near": BELL.replace("LEVEL", "z - prey.z")}, "sums": {"pairs": "near"}}
    model = {"duration": 100, "parameters": {"width": 1}, "population": populations}
    found = theory({"model": model, "grid": {"width": [0.1, 0.015, 1e-5]}})
    assert words(found.theory_status)[2] == "not_converged"
    np.testing.assert_allclose(found.pairs_steady, [1, 1, np.nan], rtol=0.01)


@pytest.mark.slow
def test_the_key_of_a_kernel_may_be_felt():
    """Sizes are even between 0 and 1, so an individual's rank is its size."""
    population = {"recruitment": 1, "mortality": 1, "states": {"z": {"birth": 0, "rate": "1 - z"}}}
    population["feels"] = {"above": "p.z > z", "rank": "p.z < z", "near": "exp(-((rank - p.z) / 0.2)**2)"}
    population["sums"] = {"pairs": "near * (above + rank)"}
    found = theory(model={"duration": 60, "population": {"p": population}})
    np.testing.assert_allclose(found.pairs_steady, 0.2 * math.sqrt(math.pi) - 0.2**2, rtol=0.01)


NARROW = BELL.replace("LEVEL", "u - 0.83")
DRAWS = {  # the density, the state at birth, and the mean of that if the hump is wide and lies within the range
    "a second mode": (f"1 + {NARROW}", "u", (0.5 + 0.83) / 2),
    "in the state": (1, f"1 + {NARROW}", 2),
    "a window that cannot be located": ("1 + (abs(u * (1 + u) - 1.3) < width) / width", "u", None),
}


@pytest.mark.parametrize(("density", "birth", "mean"), DRAWS.values(), ids=DRAWS)
@pytest.mark.slow
def test_a_hump_in_a_draw_is_resolved_or_withheld(density, birth, mean):
    population = {
        "recruitment": 1,
        "mortality": 1,
        "sums": {"total": "z"},
        "states": {"z": {"birth": birth, "rate": 0}},
    }
    population["random"] = {"u": {"range": [0, 1], "density": density}}
    model = {"duration": 100, "parameters": {"width": 1}, "population": {"p": population}}
    content = {"model": model, "grid": {"width": [0.0005, 0.07] if mean else [0.0005]}}
    found, solved = run(content), theory(content)
    assert (words(found.regime)[0], words(found.culprit)[0]) == ("undecided", "population.p.random.u")
    assert set(words(solved.theory_status)) == {"not_converged"}
    if mean:  # the run takes more nodes by itself
        population["random"]["u"]["classes"] = 24
        assert words(found.regime)[1] == "equilibrium"
        assert [found.total_mean[1], theory(content).total_steady[1]] == pytest.approx([mean] * 2, rel=0.01)


@pytest.mark.slow
def test_a_range_is_cut_at_the_steps_in_its_density_and_in_the_states():
    kinds = {"p": ("1 + (abs(u - 0.13) < width) / width", "u"), "q": (1, "(u > 0.13 and u < 0.13 + width) / width")}
    populations = {
        name: {"recruitment": 1, "mortality": 1, "sums": {f"of_{name}": "z"}, "states": {"z": {"birth": x, "rate": 0}}}
        | {"random": {"u": {"range": [0, 1], "density": density}}}
        for name, (density, x) in kinds.items()
    }
    model = {"duration": 100, "parameters": {"width": 1}, "population": populations}
    content = {"model": model, "grid": {"width": [0.12, 0.08, 1e-4]}}
    found, solved = run(content), theory(content)
    assert set(words(found.regime)) == {"equilibrium"}
    np.testing.assert_allclose([found.of_p_mean, solved.of_p_steady], (0.5 + 2 * 0.13) / 3, rtol=0.01)
    np.testing.assert_allclose([found.of_q_mean, solved.of_q_steady], 1, rtol=0.01)


@pytest.mark.slow
def test_a_hump_in_a_draw_around_the_origin():
    """Half of the recruits jump. Half of those keep their size, and the others take any between 0 and 1."""
    density = "1 + " + BELL.replace("LEVEL", "u - z")
    origin = {"recruitment": 1, "mortality": 1, "states": {"z": {"birth": 0.7, "rate": 0}}}
    origin |= {"random": {"u": {"range": [0, 1], "density": density, "classes": 16}}}
    origin |= {"jumps": {"go": {"rate": 1, "to": "q", "set": {"z": "u"}}}}
    target = {"mortality": 1, "states": {"z": {"birth": 0, "rate": 0}}, "sums": {"total": "z"}}
    model = {"duration": 100, "parameters": {"width": 1}, "population": {"p": origin, "q": target}}
    content = {"model": model, "grid": {"width": [0.08, 0.002]}}
    found = run(content, run={"retries": 1})  # the nodes of further rungs take minutes to compile
    assert words(found.culprit)[1] == "population.p.random.u"
    for total in (found.total_mean.where(found.regime == found.regime[0]), theory(content).total_steady):
        np.testing.assert_allclose(total, [0.5 * (0.5 + 0.7) / 2, np.nan], rtol=0.01)


@pytest.mark.slow
def test_a_hump_in_what_a_jump_sets():
    """Half of the recruits jump, at ages with the density 2 exp(-2 a)."""
    jump = {"rate": 1, "to": "q", "set": {"y": "1 + " + BELL.replace("LEVEL", "age - 0.77")}}
    marked = {"mortality": 1, "states": {"y": {"birth": 0, "rate": 0}}, "sums": {"marks": "y"}}
    populations = {"p": {"recruitment": 1, "mortality": 1, "jumps": {"go": jump}}, "q": marked}
    found = run(model={"duration": 100, "parameters": {"width": 0.005}, "population": populations})
    assert words(found.regime) == ["equilibrium"]
    assert float(found.marks_mean[0]) == pytest.approx(0.5 + math.exp(-1.54), rel=0.01)


@pytest.mark.slow
def test_an_early_hump_in_a_long_life_without_mothers():
    population = {"recruitment": 1, "mortality": 0.1, "sums": {"caught": BELL.replace("LEVEL", "age - 5")}}
    found = run(model={"duration": 400, "parameters": {"width": 0.04}, "population": {"p": population}})
    assert words(found.regime) == ["equilibrium"]
    assert float(found.caught_mean[0]) == pytest.approx(math.exp(-0.5), rel=1e-3)


@pytest.mark.slow
def test_species_that_the_far_tail_of_a_season_starts():
    """One egg is laid in a year. Numbers pass through 1e-250 on their way up, which is no underflow."""
    eggs = {"initial": 0, "rate": BELL.replace("LEVEL", "t % 365 - 150") + " - 0.2 * eggs"}
    larvae = {"recruitment": "0.2 * eggs", "mortality": 0.02}
    model = {"duration": 10000, "parameters": {"width": 4}, "environment": {"eggs": eggs}, "population": {"p": larvae}}
    found = run(model=model)
    assert words(found.regime) == ["cycles"]
    assert float(found.p_mean[0]) == pytest.approx(1 / 365 / 0.02, rel=0.01)
