"""A model that extends another is the one that its author would have written out."""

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


@pytest.mark.filterwarnings("error")
def test_a_new_name_that_nothing_uses_may_be_misspelt():
    for key, name, meant in [("parameters", "muu", "mu"), ("parameters", "MU", "mu"), ("define", "ff", "f")]:
        with pytest.warns(UserWarning, match=f"{key}.{name}: .*nothing uses it; did you mean '{meant}'"):
            load({"model": {"extends": "daphnia_chemostat", key: {name: 0.3}}}, {})
    load({"model": {"extends": "daphnia_chemostat", "parameters": {"mu0": 1}}, "parameters": {"mu": "mu0 / 9"}}, {})
