"""A model that extends another is the one that its author would have written out."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep._api import load
from sweep._plan.identity import digest
from sweep._store.provenance import attributes, draft_from
from tests.support import ROOT

DAPHNIA = (ROOT / "configs" / "models" / "daphnia_chemostat.toml").read_text()
FOOD = 'initial = "supply / decay"\nrate = "supply - decay * food - nu * f * surface"'


@pytest.mark.parametrize(
    ("changes", "old", "new"),
    [
        ('population.daphnia.mortality = "2 * mu"', 'mortality = "mu"', 'mortality = "2 * mu"'),
        ("parameters.mu = 0.2", "value = 0.1,", "value = 0.2,"),
        ('population.daphnia.sums.surface = "length"', '"length**2", units', '"length", units'),
        ("population.daphnia.states.length.birth = 1", 'birth = "lb"', "birth = 1"),
        ("population.daphnia.initial = [{ number = 2 }]", 'number = "n0"', "number = 2"),
        ("population.daphnia.dies_when = false", "dies_when =", "# dies_when ="),
        ('environment.food.value = "supply"', FOOD, 'value = "supply"'),
    ],
)
def test_a_variant_is_the_edited_model(changes, old, new):
    assert old in DAPHNIA
    Path("variant.toml").write_text(f'extends = "daphnia_chemostat"\n{changes}')
    Path("edited.toml").write_text(DAPHNIA.replace(old, new))
    variant, edited = (load({"model": name}, {}) for name in ("variant.toml", "edited.toml"))
    assert tomllib.loads(variant.model.text) == tomllib.loads(edited.model.text)
    assert (variant.program.header, digest(variant)) == (edited.program.header, digest(edited))


def test_files_lie_beside_the_model_that_names_them_and_the_store_needs_none():
    Path("lab/base").mkdir(parents=True)
    Path("lab/base/light.csv").write_text("time,light\n0,1\n9,2")
    Path("lab/light.csv").write_text("time,shade\n0,3\n9,4")
    Path("lab/base/pond.toml").write_text(
        'duration = 9\nparameters."µ" = 1\ndefine.on = true\ntable.light.file = "light.csv"\nenvironment.x.value = "light * μ + on"',
        "utf-8",
    )
    Path("lab/shaded.toml").write_text('extends = "base/pond.toml"\ntable.shade.file = "light.csv"\ndefine.on = false')
    found = load({"model": {"extends": "lab/shaded.toml", "parameters": {"μ": 2}}}, {})
    shutil.rmtree("lab")
    model = draft_from(attributes(found), "store").model
    np.testing.assert_array_equal([table.values for table in model.tables], [[1, 2], [3, 4]])
    assert [parameter.value for parameter in model.parameters.values()] == [2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('extends = "daphnia_chemostats"', "a.toml: extends: .* did you mean 'daphnia_chemostat'"),
        ('extends = "a.toml"', "extend itself"),
        ("extends = 1", "a.toml: extends: expected text"),
        ('extends = "sweep.toml"', "is a sweep file"),
        ('extends = "daphnia_chemostat"\nparameters.mu = -1', "a.toml .*parameters.mu: -1 is below the minimum"),
        ('extends = "daphnia_chemostat"\nparameters.lj = false', "extends daphnia_chemostat.*fecundity: unknown name"),
        ('extends = "daphnia_chemostat"\npopulation.dafnia.mortality = "mu"', "did you mean 'daphnia'"),
        ('extends = "daphnia_chemostat"\nenvironment.fod.rate = "0"', "did you mean 'food'"),
        ('extends = "daphnia_chemostat"\npopulation = 3', "population: expected a table"),
    ],
)
def test_mistakes(text, cause):
    Path("a.toml").write_text(text)
    Path("sweep.toml").write_text('model = "daphnia_chemostat"')
    with pytest.raises(sweep.InputError, match=cause):
        load({"model": "a.toml"}, {})


POND = """duration = 9
parameters = { harvest = 0, mu = 0.1, lm = 2, K = 1 }
define.crowding = "1 + fish / K"
event.stocking = { every = 1, population.fish.offspring = 1 }
environment.young_share.value = "small_biomass / fish"
[population.fish]
stages.adult = "age > lm"
fecundity = "adult / crowding"
mortality = "mu + harvest"
sums = { small_biomass = "not adult", massA = "adult" }
jumps.escape = { when = "age > 3", daughters = 0, probability = 0.5 }
initial = [{ number = 1 }]
"""


def variant_of_pond(changes):
    Path("pond.toml").write_text(POND)
    Path("variant.toml").write_text(f'extends = "pond.toml"\n{changes}', "utf-8")
    return {"model": "variant.toml"}


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("parameters.harvets", "1.5", "'harvest'"),
        ("parameters.harvest_rate", '{ value = 1.5, units = "1/d" }', "'harvest'"),
        ("parameters.MU", "1", "'mu'"),
        ("parameters.μ", "1", "'mu'"),
        ("parameters.lmm", "1", "'lm'"),
        ("parameters.um", "1", "'(mu|lm)'"),
        ("parameters.k", "2", "'K'"),
        ("parameters.crowdng", "2", "'crowding'"),
        ("parameters.duration", "500", "has its 'duration' elsewhere"),
        ("define.mortality", '"2 * mu"', "has its 'mortality' elsewhere"),
        ("define.crouding", '"1 + 2 * fish"', "'crowding'"),
        ("population.fish.stages.adults", '"age > 1"', "'adult'"),
        ("population.fish.sums.small_biomas", '"age < 1"', "'small_biomass'"),
        ("population.fish.sums.smallbiomass", "false", "'small_biomass'"),
        ("population.fish.jumps.escpae", '{ when = "age > 1", daughters = 0 }', "'escape'"),
        ("event.stockign", "{ every = 2, population.fish.offspring = 1 }", "'stocking'"),
        ("environment.yong_share", "{ value = 0.5 }", "'young_share'"),
    ],
)
def test_a_misspelt_name_is_refused_unless_it_is_declared(key, value, cause):
    with pytest.raises(sweep.InputError, match=f"{key}: .*{cause}") as refusal:
        load(variant_of_pond(f"{key} = {value}"), {})
    line = re.search(r"write (.*) below", str(refusal.value))[1]
    assert key.rpartition(".")[2] in load(variant_of_pond(f"{line}\n{key} = {value}"), {}).model.text


@pytest.mark.parametrize(
    "changes",
    [
        'parameters.harvest2 = 1\npopulation.fish.mortality = "mu + harvest + harvest2"',
        "parameters.depth = 3",
        'population.fish.sums = { large_biomass = "adult", massJ = "not adult", small_biomass2 = 1 }',
        "event.stocking2 = { every = 2, population.fish.offspring = 1 }",
        "event.stocking = false\nevent.stockings = { every = 2, population.fish.offspring = 1 }",
        "population.fish.states.size = { birth = 1, rate = 1 }",
        'environment.old_share.value = "1 - young_share"',
        "population.fry = { mortality = 1, initial = [{ number = 1 }] }",
    ],
)
def test_a_new_name_that_is_meant(changes):
    assert load(variant_of_pond(changes), {}).model.text != POND


def test_a_new_name_that_only_the_sweep_uses():
    found = load(variant_of_pond("parameters.mu0 = 0.9"), {"parameters": {"mu": "mu0 / 9"}})
    assert found.tied["mu"].values == pytest.approx(0.1)


def test_every_command_refuses_a_misspelt_name(cli):
    variant_of_pond("parameters.harvets = 1.5")
    Path("sweep.toml").write_text('model = "variant.toml"\ngrid.harvets = [1, 2]')
    commands = ("run sweep.toml", "theory sweep.toml", "check sweep.toml", "check variant.toml")
    for command in (*commands, "compile variant.toml --arch sm_80"):
        status, text = cli(*command.split())
        assert (status, "did you mean 'harvest'" in text) == (2, True), command
    with pytest.raises(sweep.InputError, match="did you mean 'harvest'"):
        sweep.simulate({"extends": "variant.toml"})
