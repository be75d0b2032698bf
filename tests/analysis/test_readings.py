"""Tables and formulas whose meaning could be mistaken."""

import numpy as np
import pytest

import sprom_cli
from tests.cases import custom, pulse


@pytest.mark.parametrize("name", ["mass", "energy", "time"])
def test_an_exported_table_gives_its_parameters_back(sprom, name):
    parameters = {name: [1.0, 2.0, 3.0], "amp": [0.8, 1.0]}
    config = custom(f"abs(dx(u))^2/(4*{name})", "amp*exp(2*I*x - x^2)", 32, [-6, 6], 0.3, 4, "split", parameters)
    result = sprom_cli.run(config, "run")
    assert sprom("export", "run", "out.csv")[0] == 0
    np.testing.assert_allclose(result.predict("out.csv").state(), result.state(), atol=1e-13)
    again = sprom_cli.run(config | {"parameters": {}, "sampling": {"file": "out.csv"}}, "again")
    np.testing.assert_array_equal(again.parameters[name], result.parameters[name])


@pytest.mark.parametrize("solver", [{"scheme": "guided"}, {"kind": "fom", "scheme": "split"}])
@pytest.mark.parametrize(
    "initial", [{"ground_state": {"guess": "exp(-x^2)", "mass": "atoms"}}, "sqrt(atoms*sqrt(2/pi))*exp(-x^2)"]
)
def test_a_prediction_takes_a_changed_constant_into_its_start(solver, initial):
    energy, parameters = "abs(dx(u))^2/4 + x^2*abs(u)^2/4 + g*abs(u)^4/4", {"g": {"min": 0, "max": 2}, "atoms": 1}
    config = custom(energy, initial, 48, [-6, 6], 0.2, 8, parameters=parameters)
    config |= {"sampling": {"count": 100}, "solver": solver, "output": {"observables": {"norm": "abs(u)^2"}}}
    found = sprom_cli.run(config, "run").predict({"g": 1.0, "atoms": [1.0, 1.1]})
    np.testing.assert_allclose(found.observables["norm"][:, -1], [1.0, 1.1], rtol=1e-3)
    assert found.outside.tolist() == [False, True]


def test_indices_say_that_they_draw_between_the_values_of_a_counted_range():
    def indices(modes):
        parameters = {"gamma": 0, "m": modes, "amp": [1.0, 1.5, 2.0]}
        config = pulse(model={"kind": "nls", "initial": "exp(I*m*x)"}, parameters=parameters, solver={"kind": "fom"})
        config |= {"time": {"end": 1e-3, "steps": 1}, "output": {"observables": {"f": "abs(integral(u))^2 + amp"}}}
        return sprom_cli.run(config, "run", force=True).sensitivity(samples=64)["f"]["m"]["total"]

    with pytest.warns(UserWarning, match="m between its 3 values.*give them as a list"):
        assert indices({"min": 1, "max": 3, "count": 3}) > 0.5
    assert abs(indices([1, 2, 3])) < 1e-9


def test_an_observable_of_parameters_alone_says_that_the_volume_multiplies_it():
    formulas = {"theory": "2*a", "volume": "1", "mass": "abs(u)^2", "gap": "mass - 2*a"}
    result = sprom_cli.run(pulse(solver={"kind": "fom"}, output={"records": 1, "observables": formulas}), "run")
    (note,) = result.notes
    assert "theory" in note and "volume" in note and "write max(2*a)" in note
    mended = result.observe({"theory": "max(2*a)", "later": "t"})
    np.testing.assert_array_equal(mended.observables["theory"][:, 0], 2 * result.parameters["a"])
    assert [note.split()[2] for note in mended.notes] == ["later"]
