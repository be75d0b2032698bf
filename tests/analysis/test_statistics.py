"""Answers from the factors of a snapshot."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.analysis.spectra import mean_spectrum
from sprom_cli.analysis.statistics import mean_and_variance, quantities
from tests.cases import custom, family


@pytest.mark.parametrize("settings", [["sampling.count=3000"], ["solver.kind=fom"], ["blocks=3"]])
def test_answers_from_the_factors_are_those_from_the_states(settings):
    config = family(30, 128, time={"end": 0.2, "steps": 8}, reference="none", output={"probes": [[0.0], [1.0625], [8]]})
    result = sprom_cli.run(config, "run", overrides=["solver.scheme=split", *settings], threads=1)
    u, gamma = result.state(), result.parameters["gamma"][:, None]
    mean, variance = mean_and_variance(result)
    np.testing.assert_allclose(mean, u.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(variance, u.var(axis=0), atol=1e-12)
    found = quantities(result)
    np.testing.assert_allclose(found.mass, (np.abs(u) ** 2).sum(axis=1) / 8)
    energy = (np.abs(8 * (np.roll(u, -1, axis=1) - u)) ** 2 / 2 - gamma * np.abs(u) ** 4 / 4).sum(axis=1)
    np.testing.assert_allclose(found.energy, energy, atol=1e-5)
    np.testing.assert_allclose(found.probes[:, 0].T, [u[:, 64], (u[:, 72] + u[:, 73]) / 2, u[:, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("boundary", "wave"), [("periodic", "exp(-4*I*x)"), ("dirichlet", "sin(4*x)"), ("neumann", "cos(4*x)")]
)
def test_a_spectrum_peaks_at_the_wave_number_and_holds_the_mass(boundary, wave):
    initial = f"a*{wave}*{wave.replace('4*', '2*').replace('(x', '(y').replace('*x', '*y')}"
    config = custom("abs(dx(u))^2/2", initial, [16, 12], [[0, "pi"]] * 2, parameters={"a": [1, 2]}, boundary=boundary)
    result = sprom_cli.run(config, "run")
    numbers, spectrum = mean_spectrum(result)
    peak = np.unravel_index(np.argmax(spectrum), spectrum.shape)
    assert [own[place] for own, place in zip(numbers.values(), peak, strict=True)] == pytest.approx(
        [-4, -2] if boundary == "periodic" else [4, 2]
    )
    cell = np.prod([own[1] - own[0] for own in numbers.values()])
    assert spectrum.max() * cell == pytest.approx(quantities(result).mass.mean())
