import pytest

from tests.support import simulation_alone


@pytest.fixture(autouse=True)
def no_run_is_finished_by_the_theory():
    with simulation_alone():
        yield
