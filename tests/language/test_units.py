"""Units that certainly clash are refused, and no others."""

import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep._api import load
from sweep._language.loader import load_model
from sweep._reading import units
from sweep._reading.section import Place

BASE = """time_unit = "d"
duration = 100
[parameters]
mu = { value = 0.1, units = "1/d" }
M = { value = 0.5, units = "1/yr" }
life = { value = 2, units = "years" }
lb = { value = 8, units = "mm" }
lj = { value = 3, units = "cm" }
eggs = { value = 9, units = "eggs/female/yr" }
hunt = { value = 1, units = "ha/lynx/yr" }
K = 50
year = 365
days = { value = 365, units = "d/yr" }
cover = { value = 40, units = "%" }
Tc = { value = 20, units = "°C" }
Tk = { value = 293, units = "K" }
[environment.food]
initial = 1
rate = "1 - food"
[population.fish]
states.size = { birth = "lb", rate = 1, units = "mm" }
mortality = "mu"
fecundity = 0.2
initial = [{ number = 1 }]
"""
MORTALITY = "population.fish.mortality"


def variant(changes, base="base.toml"):
    Path("base.toml").write_text(BASE, "utf-8")
    Path("model.toml").write_text(f'extends = "{base}"\n{changes}', "utf-8")
    return load_model("model.toml", Path(), Place("test"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (f'{MORTALITY} = "M"', "mortality: this is in 1/yr, but should be in 1/d.* write .M / 365.25. for M"),
        (f'{MORTALITY} = "1 / life"', r"write \(life \* 365.25\) for life"),
        (f'{MORTALITY} = "log(2) / life"', "this is in 1/yr"),
        (f'{MORTALITY} = "mu + M"', "terms in 1/d and in 1/yr cannot be added.* for M,"),
        (f'{MORTALITY} = "mu + size"', "terms in 1/d and in mm cannot be added"),
        (f'{MORTALITY} = "M * (size > lb)"', "this is in 1/yr"),
        (f'{MORTALITY} = "M * 2**((Tc - food) / 10)"', "this is in 1/yr"),
        (f'{MORTALITY} = "hunt * food"', "should be in 1/d"),
        (f'{MORTALITY} = "mu * exp(-M * age)"', "the argument of exp is in d/yr"),
        (f'{MORTALITY} = "mu * (2 + sin(2 * pi * t / life))"', "the argument of sin"),
        (f'{MORTALITY} = "mu * (size / lj > 1)"', "a term in mm/cm and 1 cannot be compared"),
        (f'{MORTALITY} = "mu * (Tc > Tk)"', "terms in °C and in K"),
        (f'{MORTALITY} = "mu * lb"', "this is in mm/d, but should be in 1/d"),
        ('population.fish.fecundity = "eggs / (1 + fish / K)"', "fecundity: .*should be in 1/d"),
        ('population.fish.fecundity = "size > lj"', "terms in mm and in cm cannot be compared"),
        ('population.fish.dies_when = "age > life"', "terms in d and in yr"),
        ('population.fish.states.size.rate = "M * (lb - size)"', "size.rate: this is in mm/yr, but should be in mm/d"),
        (f'population.fish.states.size.rate = "mu"\n{MORTALITY} = 1', "this is in 1/d, but should be in mm/d"),
        ('population.fish.states.size.birth = "lj"', "this is in cm, but should be in mm"),
        ('population.fish.initial = [{ number = 1, age = "life" }]', r"initial\[1\].age"),
        ('population.fish.jumps.moult = { rate = "M", set.size = 1 }', "moult.rate"),
        ('population.fish.jumps.moult = { rate = 1, set.size = "lj" }', "moult.set.size"),
        ('population.fish.recruitment = "M"', "recruitment"),
        ('population.fish.feels.shade = "fish.size > lj"', "terms in mm and in cm"),
        ('environment.food.rate = "M * food * (1 - food / K)"', "food.rate"),
        ('event.cull = { every = "life", set.food = 1 }', "cull.every: this is in yr, but should be in d"),
        ('event.cull = { every = 1, population.fish.survival = "cover" }', "this is in %, but should be a pure number"),
        ('time_unit = "h"', "this is in 1/d, but should be in 1/h"),
        ('time_unit = false\npopulation.fish.fecundity = "M"', "fecundity: this is in 1/yr, but should be in 1/d"),
    ],
)
def test_a_clash_is_refused_with_the_units_that_would_fit(changes, cause):
    with pytest.raises(sweep.InputError, match=cause) as refusal:
        variant(changes)
    fitting, key = re.search(r'units = (".*") in (\S+)$', str(refusal.value)).groups()
    section, name = key.split(".")
    assert tomllib.loads(variant(f"{changes}\n{key}.units = {fitting}").text)[section][name]["units"] == fitting[1:-1]


@pytest.mark.parametrize(
    "changes",
    [
        'population.fish.units = "1/m2"\npopulation.fish.sums.total = { value = "size", units = "m/m2" }',
        'environment.loss = { value = "M * food", units = "1/d" }',
    ],
)
def test_an_output_whose_label_is_wrong(changes):
    with pytest.raises(sweep.InputError, match="but is labelled"):
        variant(changes)


@pytest.mark.parametrize(
    "changes",
    [
        *(
            f'{MORTALITY} = "{rate}"'
            for rate in (
                *("M / 365", "mu + M / year", "M / days", "1 / (365 * life)", "M * 0.00274 * food", "1 / life / 365"),
                *("mu + 0.01 * size", "mu * exp(-M * age / 365)", "mu * sin(2 * pi * t / 365 / life)**2"),
                *("mu * (10 * lj < size)", "mu * cover / 100", "mu * exp(-cover) / (1 + cover)", "food", "size"),
                *("mu * (Tc + 273.15 > Tk)", "mu * size**-0.25", "mu * exp(K) * size", "mu * size**K", "-log(M) / 365"),
                "(1 + M)**(1 / 365) - 1",
            )
        ),
        'environment.water = { initial = 1, rate = "Tc - water", units = "°C" }',
        'population.fish.states.size.rate = "lb - size"',
        'population.fish.units = "1/m2"\npopulation.fish.fecundity = "mu / (1 + fish) * max(Tc - 5, 0)"',
        'population.fish.states.years = { birth = 0, rate = "1 / days", units = "yr" }',
        f'population.fish.sums.pressure = "1 / 365"\n{MORTALITY} = "M * pressure"',
        'population.fish.sums.biomass = { value = "size**3", units = "g/m2" }',
        'environment.carbon = { value = "0.1 * food", units = "mg/l" }\nenvironment.food.rate = "mu - 0.1 * food"',
        'environment.food.units = "t"\nparameters.quota = { value = 1, units = "t/yr" }\n'
        'event.catch = { every = 365, set.food = "food - quota" }',
        'time_unit = "generations"\npopulation.fish.dies_when = "age > life"',
        'time_unit = "jours"',
        'parameters.sea = { value = 35, units = "psu" }\n'
        'environment.salt = { initial = "sea", rate = "mu * (sea - salt)", units = "g/kg" }',
        *(
            f'population.fish.units = "{name}"\nparameters.K.units = "ind"\nenvironment.food.units = "{name}/km2"\n'
            f'parameters.a = {{ value = 1, units = "km2/{name[:-1]}/d" }}\n{MORTALITY} = "mu * (1 + fish / K) + a * food"'
            for name in ("hares", "cats", "rats", "slugs", "moles", "grains", "ticks", "bats", "mites", "Daphnias")
        ),
    ],
)
def test_what_may_be_right_passes(changes):
    assert variant(changes).parameters["M"].units == "1/yr"


def test_a_tied_parameter_in_other_units():
    variant("")
    with pytest.raises(sweep.InputError, match=r"parameters\.mu: this is in 1/yr, but should be in 1/d"):
        load({"model": "base.toml", "parameters": {"mu": "M"}}, {})
    assert load({"model": "base.toml", "parameters": {"mu": "M / 5"}}, {}).tied["mu"].values == 0.1


def test_every_command_refuses(cli):
    Path("model.toml").write_text(BASE.replace('mortality = "mu"', 'mortality = "M"'), "utf-8")
    Path("sweep.toml").write_text('model = "model.toml"')
    for command in ("run sweep.toml", "theory sweep.toml", "check model.toml", "compile model.toml --arch sm_80"):
        status, text = cli(*command.split())
        assert (status, "this is in 1/yr" in text) == (2, True), command
    with pytest.raises(sweep.InputError, match="this is in 1/yr"):
        sweep.simulate("model.toml")


@pytest.mark.parametrize(
    ("one", "other", "size"),
    [
        ("µl", "mm^3", 1),
        ("g/(m2 d)", "g m-2 day-1", 1),
        ("cells mm⁻² d⁻¹", "per mm2 per Day", 1),
        ("ind. m^(-2)", "#/ha", 1e4),
        ("kilometres/Hours", "m/s", 1 / 3.6),
        ("years", "wk", 365.25 / 7),
        ("mM", "mol/m3", 1),
        ("W", "kJ/d", 86.4),
        ("lb/acre", "kg/ha", 1.120851),
        ("kcal", "J", 4184),
        ("hPa", "mbar", 1),
        ("thousands", "%", 1e5),
        ("eggs a day", "1/wk", 7),
    ],
)
def test_spellings(one, other, size):
    ratio = units.unit(one) / units.unit(other)
    assert (ratio.has_dimension, ratio.words, ratio.size) == (False, [], pytest.approx(size))
    assert units.differ(one, other) == (size != 1)


@pytest.mark.parametrize(
    "text", ["g/m2 d", "9**9**9", "mm**9**9", "((m", ")m(", "10^6 cells", "m/", "dBm/d/", "g^0.75", "-", "", "1/(d"]
)
def test_what_is_not_understood_fits_anything(text):
    assert not units.differ(text, "kg")


@given(st.text(alphabet="mdgC°%#()/*^-129 .", max_size=12))
def test_what_is_understood_is_spelt_so_that_it_reads_the_same(text):
    found = units.unit(text)
    assert not units.differ(text, str(found or ""))
