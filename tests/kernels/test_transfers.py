"""Jumps, fluxes, recruitment, lumping, diffusion and felt sums: their orders of convergence, and what they conserve."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import sweep
from tests.support import order, run, words

pytestmark = pytest.mark.slow

# Recruits reach the threshold at age 1.
MOVES = """
parameters = { wave = 0, death = 0, chance = 0.7, founders = 0 }

[environment.collected]
initial = 0
rate = "carried"

[population.young]
recruitment = "1 - wave * exp(-t**2)"
states.x = { birth = 1, rate = "x" }
mortality = "death"
jumps.leave = { when = "x >= exp(1)", probability = "chance", to = "old" }
sums.carried = { value = "x", through = "x >= exp(1)" }
initial = [{ number = "founders", x = 1.5 }]

[population.old]
jumps.retire = { rate = 2, to = "retired" }

[population.retired]
"""

# With a constant rate of division, each moment of size has its own exponent. The second state is only handed down.
FISSION = """
parameters = { growth = 0.7, division = 1 }

[population.cells]
random.part = { range = [0.2, 0.5], density = "part", classes = 3 }
states.size = { birth = 1, rate = "growth * size" }
states.mark = { birth = 0, rate = 0 }
sums = { first = "size", second = "size**2", third = "size**3", marks = "mark", squared_marks = "mark**2" }
jumps.divide = { rate = "division", daughters = [{ set.size = "part * size" }, { set.size = "(1 - part) * size" }] }
initial = [{ number = 1, mark = 1 }, { number = 1, mark = 3 }]
"""

PLACES = (12, 24, 48)
LUMPING = """
[population.source]
recruitment = "max(1 - (t - 1)**2, 0)**2"
states.x = { birth = "t - 1", rate = 0 }
""" + "".join(f'jumps.to{n} = {{ rate = "t > 2", to = "in{n}", classes = {n} }}\n' for n in PLACES)
LUMPING += "".join(f'[population.in{n}]\nstates.x.rate = 0\nsums.wave{n} = "cos(8 * x)"\n' for n in PLACES)

CELLS = (8, 16, 32)
DIFFUSION = "parameters = { drift = 0.3, noise = 0.5 }\npopulation.absorbed = {}\n" + "".join(
    f"""
    [population.on{n}]
    states.x = {{ birth = 0.25, rate = "drift", variance = "noise", min = 0, classes = {n} }}
    jumps.end = {{ when = "x >= 1", to = "absorbed" }}
    initial = [{{ number = 1 }}]

    [environment.lived{n}]
    initial = 0
    rate = "on{n}"
    """
    for n in CELLS
)

NODES = (12, 24, 48)
FEELINGS = """
parameters = { crowding = 1 }

[population.deer]
random.drawn = { range = [0.2, 1], classes = 12 }
states.reach = { birth = "drawn", rate = "0.1 * sin(5 * reach)" }
feels.food = "where(trees.size < reach and trees.size > reach / 2, 1, 0)"
sums.fed = "food"
initial = [{ number = 1 }]

[population.trees]
recruitment = "t**2 * exp(-t)"
states.size = { birth = 0.1, rate = "(1 - size) / (1 + crowding * larger)" }
feels.larger = "trees.size > size"
sums.pairs = "larger"
sums.heights = "size"
""" + "".join(
    f"""feels.risk{n} = {{ value = "deer.reach * exp(-log(size / deer.reach)**2)", classes = {n} }}
    sums.kills{n} = "risk{n}"
    """
    for n in NODES
)

INTERVALS = (0.1, 0.05, 0.025)
BRIEFLY = {"duration": 1.5, "cohort_interval": 0.1, "tolerance": 0.05, "retries": 0}


def together(*models):
    """Independent models as one, which compiles faster than each alone."""
    parts = [tomllib.loads(model) for model in models]
    return {
        key: {name: x for part in parts for name, x in part.get(key, {}).items()}
        for key in ("parameters", "environment", "population")
    }


def simulate(model, duration, interval=0.05, **parameters):
    """With one step in an interval, and to the end."""
    settings = {"duration": duration, "cohort_interval": interval, "tolerance": 0.5, "retries": 0}
    return sweep.simulate(tomllib.loads(model), parameters, every=0.5, **settings)


def test_crossings_moves_fluxes_and_recruitment_are_of_second_order():
    def rates(t, y):
        recruits, crossing = 1 - np.exp(-(t**2)), np.exp(-0.4) * (1 - np.exp(-(max(t - 1, 0) ** 2)))
        young, old, *_ = y
        return [recruits - 0.4 * young - 0.7 * crossing, 0.7 * crossing - 2 * old, 2 * old, np.e * crossing]

    exact = solve_ivp(rates, (0, 4), np.zeros(4), t_eval=np.arange(9) / 2, rtol=1e-10, atol=1e-12).y
    runs = [simulate(MOVES, 4, interval, wave=1, death=0.4) for interval in INTERVALS]
    for name, right in zip(("young", "old", "retired", "collected"), exact, strict=True):
        errors = [np.abs(found[name].values - right).max() / right.max() for found in runs]
        assert order(INTERVALS, errors) > 1.8, name
        assert errors[-1] < 2e-3, name


def test_moves_conserve_number_and_a_flux_hands_on_all_that_crosses():
    found = simulate(MOVES, 6, founders=2)
    np.testing.assert_allclose(found.young + found.old + found.retired, 2 + found.time, rtol=1e-13)
    moved = (found.old + found.retired)[3:]
    np.testing.assert_allclose(found.collected[3:], moved / 0.7 * np.e, rtol=2e-3)


def test_a_point_mass_crosses_whole():
    found = simulate(MOVES, 0.8, founders=2)
    assert float(found.old[1]) == 0
    assert float(found.old_number.sum()) == pytest.approx(1.4 * np.exp(-2 * (0.8 - np.log(np.e / 1.5))), rel=5e-3)


def exponent(power):
    def weighted(part):
        return part * (part**power + (1 - part) ** power)

    return 0.7 * power + quad(weighted, 0.2, 0.5)[0] / quad(lambda part: part, 0.2, 0.5)[0] - 1


def test_random_unlike_daughters_keep_their_spread_to_second_order():
    intervals = (0.2, 0.1, 0.05)
    runs = [simulate(FISSION, 2, interval) for interval in intervals]
    for power, name in enumerate(("cells", "first")):
        errors = [float(found[name].sel(time=1)) / (2 * np.exp(exponent(power))) - 1 for found in runs]
        assert order(intervals, errors) > 1.7, name
        assert abs(errors[-1]) < 2e-3, name
    assert float(runs[-1].second[-1]) == pytest.approx(2 * np.exp(2 * exponent(2)), rel=2e-3)
    assert float(runs[-1].third[-1]) == pytest.approx(2 * np.exp(2 * exponent(3)), rel=0.02)


def test_lumping_conserves_the_means_and_variances_of_two_states():
    found = simulate(FISSION, 3, growth=0)
    np.testing.assert_allclose(found["first"], 2, rtol=1e-12)
    np.testing.assert_allclose(found.marks / found.cells, 2, rtol=1e-12)
    np.testing.assert_allclose(found.squared_marks / found.cells, 5, rtol=2e-3)


def test_lumping_damps_a_pattern_only_at_fourth_order():
    exact = quad(lambda x: (1 - x**2) ** 2 * np.cos(8 * x), -1, 1)[0] * 15 / 16
    found = simulate(LUMPING, 2.5, 0.002)
    errors = [float(found[f"wave{n}"][-1] / found[f"in{n}"][-1]) - exact for n in PLACES]
    assert -order(PLACES, errors) > 3.5
    assert abs(errors[0]) < 1e-2


def test_diffusion_is_of_second_order_and_conserves_number():
    """The time to absorption has the mean T(x), where drift T' + noise T'' / 2 = -1, T'(0) = 0 and T(1) = 0."""
    k = 2 * 0.3 / 0.5
    mean_time = 0.75 / 0.3 + (np.exp(-k) - np.exp(-k / 4)) / (0.3 * k)
    found = simulate(DIFFUSION, 20, 0.005)
    errors = [float(found[f"lived{n}"][-1]) / mean_time - 1 for n in CELLS]
    assert -order(CELLS, errors) == pytest.approx(2, abs=0.2)
    assert abs(errors[-1]) < 1e-3
    np.testing.assert_allclose(found.absorbed + sum(found[f"on{n}"] for n in CELLS), 3, rtol=1e-12)


def test_shading_is_of_second_order_and_counts_each_pair_once():
    """Those who are larger than a tree are those who came before it, and their number never changes."""

    def size(birth):
        before = quad(lambda t: t**2 * np.exp(-t), 0, birth)[0]
        return 1 - 0.9 * np.exp(-(4 - birth) / (1 + before))

    exact = quad(lambda birth: birth**2 * np.exp(-birth) * size(birth), 0, 4)[0]
    runs = [simulate(FEELINGS, 4, interval) for interval in INTERVALS]
    errors = [float(found.heights[-1]) / exact - 1 for found in runs]
    assert order(INTERVALS, errors) > 1.8
    assert abs(errors[-1]) < 2e-4
    np.testing.assert_allclose(runs[0].pairs, runs[0].trees ** 2 / 2, rtol=1e-12)


def test_kernels_are_of_fourth_order_and_sharp_windows_count_all_inside():
    found = simulate(FEELINGS, 4, 0.025)
    size, reach = found.trees_size.values[:, None], found.deer_reach.values
    pairs = np.outer(found.trees_number, found.deer_number)
    kills = (pairs * reach * np.exp(-(np.log(size / reach) ** 2))).sum()
    errors = [float(found[f"kills{n}"][-1]) / kills - 1 for n in NODES]
    assert -order(NODES, errors) > 3.5
    assert abs(errors[-1]) < 1e-5
    assert float(found.fed[-1]) == pytest.approx((pairs * ((size < reach) & (size > reach / 2))).sum(), rel=5e-3)


@pytest.mark.parametrize(
    ("model", "parameters", "culprit"),
    [
        (MOVES, {"chance": 1.2}, "population.young.jumps.leave.probability"),
        (MOVES, {"chance": -0.1}, "population.young.jumps.leave.probability"),
        (DIFFUSION, {"noise": -1}, "population.on8.states.x.variance"),
    ],
    ids=["above 1", "below 0", "variance"],
)
def test_a_value_out_of_range_fails_the_run(model, parameters, culprit):
    found = simulate(model, 3, **parameters)
    assert (words(found.regime), words(found.reason), words(found.culprit)) == ("failed", "out_of_range", culprit)


def test_a_failure_names_its_cause_among_innocent_populations():
    model = """
        duration = 5
        cohort_interval = 0.1
        parameters = { settlers = 1, low = 0, steepness = 0 }
        population.bystanders = { mortality = 1, initial = [{ number = 1 }] }
        [population.cells]
        recruitment = "settlers"
        states.x = { birth = 0.5, rate = 1, variance = "0.1 * (1 - steepness * x)", min = "low", max = 2 }
        """
    found = run(model=tomllib.loads(model), points={"settlers": [-1, 1, 1], "low": [0, 3, 0], "steepness": [0, 0, 1]})
    assert words(found.reason) == ["negative_rate", "out_of_range", "out_of_range"]
    assert words(found.culprit) == ["population.cells.recruitment", *["population.cells.states.x.variance"] * 2]


# Clutches from a full buffer, patches with random resources, and division by size after a least age.
VARIANTS = """
[population.layers]
recruitment = 1
states.buffer = { birth = 0, rate = 1 }
mortality = 1
jumps.lay = { when = "buffer >= 1", offspring = 0.5, set.buffer = 0 }

[population.patches]
recruitment = 1
random.plant = { range = [5, 15] }
states.mites = { birth = 1, rate = "mites" }
states.resource = { birth = "plant", rate = 0 }
dies_when = "mites >= resource"
sums.leaving = { value = "mites", through = "mites >= resource" }

[population.cells]
states.size = { birth = 1, rate = "size" }
mortality = 1
jumps.divide = { rate = "where(age >= 0.3, 2 * size**3, 0)", daughters = 2, set = { size = "size / 2", age = 0 } }
sums.biomass = "size"
sums.young = "age < 0.3"
initial = [{ number = 1 }]
"""


def test_the_variants_in_the_source_papers():
    found = simulate(VARIANTS, 25, 0.025).isel(time=-1)
    assert float(found.layers) == pytest.approx(1 / (1 - 0.5 / (np.e - 1)), rel=1e-3)
    assert float(found.leaving) == pytest.approx(10, rel=1e-3)
    assert float(found.patches) == pytest.approx(quad(np.log, 5, 15)[0] / 10, rel=1e-3)
    assert float(found.biomass) == pytest.approx(1, rel=4e-3)  # the midpoint rule loses h^2 / 6 in a unit of time
    assert 0 < float(found.young) < float(found.cells)


def test_a_run_goes_on_from_one_with_other_classes():
    model = tomllib.loads(FISSION)
    first = sweep.simulate(model, every=0.5, **BRIEFLY)
    model["population"]["cells"]["jumps"]["divide"]["classes"] = 16
    later = sweep.simulate(model, initial=first, every=0.5, **BRIEFLY)
    assert float(later.second[0]) == pytest.approx(float(first.second[-1]), rel=1e-2)
    assert float(later.cells[-1]) == pytest.approx(float(first.cells[-1]) ** 2 / 2, rel=1e-2)
