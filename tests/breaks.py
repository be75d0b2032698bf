"""``make test-breaks``: break each main mechanism once, in a copy of the project, and see its test fail."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Break(NamedTuple):
    name: str
    file: str
    intact: str
    broken: str
    test: str
    """Every case that this selects must fail."""


PRINTED = "solvers/test_paper.py::test_every_step_is_the_printed_one"
VARIANTS = "solvers/test_hyper_reduction.py::test_every_variant_of_the_update_follows_a_moving_pulse"
RESUMED = "runner/test_resume.py::test_a_run_stopped_again_and_again_equals_an_unbroken_one"
UNAIDED = "literal/test_evaluator.py::test_a_run_alone_proves_its_rewriting"
BREAKS = (
    Break(
        "a wrong rewriting: the energy is printed with a wrong factor",
        "equations/hamiltonian.py",
        "real_text(density, self._forward), gradient_of",
        "real_text(density * 1.001, self._forward), gradient_of",
        UNAIDED,
    ),
    Break(
        "a wrong rewriting: the bracket has the wrong sign",
        "equations/structure.py",
        "factor = complex(row.factor)",
        "factor = -complex(row.factor)",
        UNAIDED,
    ),
    Break(
        "a wrong rewriting: only the exponential steps lose a sign",
        "codegen/right_hand_side.py",
        "(-1) ** len(left.derivatives) * coefficient",
        "coefficient",
        UNAIDED,
    ),
    Break(
        "a wrong rewriting: a lattice's terms go into H by the product rule",
        "equations/as_typed.py",
        "    if not derived:\n        return False",
        "    if True:\n        return False",
        "equations/test_as_typed.py::test_on_a_lattice_a_term_has_an_energy_only_if_that_keeps_its_differences"
        "[u_t = -u*u_x-False-False]",
    ),
    Break(
        "a delta potential ignores the kink that it gives the solution",
        "formulas/grid_delta.py",
        "if use is Use.SAMPLING:",
        "if True:",
        "models/test_delta_and_imprint.py::test_the_bound_state_converges_at_order_two_wherever_the_delta_lies[0.5-periodic-spectral]",
    ),
    Break(
        "outcomes are checked at the run's own records",
        "verification/outcome_check.py",
        "_MORE_RECORDS, _FEWEST_RECORDS = 2.618, 101",
        "_MORE_RECORDS, _FEWEST_RECORDS = 1, 1",
        "observables/test_outcomes.py::test_too_few_records_are_told_even_if_they_show_a_smooth_slower_wave[22-True]",
    ),
    Break(
        "riders take longer steps unchecked",
        "solvers/guided/offline/longer_steps.py",
        "best = longer if excess <= 1 else best",
        "best = longer",
        "equations/test_guided.py::test_riders_take_longer_steps_than_a_stiff_trap_allows_their_guides",
    ),
    Break(
        "a term counts as Hamiltonian though H does not give it back",
        "equations/hamiltonian.py",
        "if not any(misfits.values()):",
        "if True:",
        "equations/test_solutions.py::test_a_damped_plane_wave_has_its_exact_size_and_phase[etdrk4-4]",
    ),
    Break(
        "riders take single precision without its trial",
        "solvers/guided/online/precision.py",
        "(errors <= allowed * norms).all() and flags_agree",
        "True",
        "solvers/test_single_riders.py::test_the_trial_refuses_units_out_of_range_and_ripples_on_a_background[1-10000.0-False]",
    ),
    Break(
        "single precision is taken without its trial",
        "tuning/precision.py",
        "<= _ROUNDING_SHARE * tolerance).all()",
        ">= 0).all()",
        "tuning/test_precision.py::test_it_is_taken_where_the_tolerance_and_the_units_leave_room[0.001-1e-25-False]",
    ),
    Break(
        "sensitive samples go unnoticed",
        "tuning/sensitivity.py",
        "_CHAOTIC, _UNEVEN = 1e3",
        "_CHAOTIC, _UNEVEN = 1e30",
        "tuning/test_substeps.py::test_a_tolerance_notices_that_some_samples_are_sensitive",
    ),
    Break(
        "an observable's points are never checked",
        "observables/point_rules.py",
        "known[:, -1]).max() <= allowed",
        "known[:, -1]).max() >= 0",
        "observables/test_point_rules.py::test_a_sum_that_no_few_points_give_takes_all",
    ),
    Break(
        "predictions ignore the error indicators",
        "analysis/prediction.py",
        "return out_of_range | flagged, notes",
        "return out_of_range, notes",
        "analysis/test_prediction.py::test_values_in_a_hole_of_the_table_are_flagged_by_their_leverage",
    ),
    Break(
        "workers die of SIGTERM",
        "cluster/workers.py",
        "(signal.SIGINT, signal.SIGTERM))",
        "(signal.SIGINT,))",
        "cluster/test_failures.py::test_sigterm_to_every_process_of_a_local_sweep_leaves_checkpoints",
    ),
    Break(
        "EIM update thrown away", "solvers/paper/eim_update.py", "    if len(sample_rows):", "    if False:", VARIANTS
    ),
    Break(
        "EIM points never move",
        "reduction/eim.py",
        "eim.points, rows[gaining])",
        "eim.points, rows[:0])",
        "reduction/test_eim.py::test_new_points_keep_the_corrected_space[False-0]",
    ),
    Break("greedy choice takes the first", "solvers/paper/eim_update.py", "if delta > 0:", "if True:", PRINTED),
    Break(
        "greedy choice never stops",
        "solvers/paper/eim_update.py",
        "if delta > 0:",
        "if False:",
        "reduction/test_eim.py::test_the_greedy_search_stops_at_the_first_positive_delta",
    ),
    Break(
        "rank never grows",
        "solvers/paper/rank_update.py",
        "add_modes(state, directions)",
        "pass",
        "solvers/test_rank.py::test_updates_come_when_the_criterion_says",
    ),
    Break(
        "rank grows the wrong way", "solvers/paper/parts/rank.py", "weights[:count]", "weights[1 : count + 1]", PRINTED
    ),
    Break(
        "retraction leaves the manifold",
        "reduction/cayley.py",
        " + self.inner(across, across) / 4",
        "",
        "reduction/test_bases.py::test_retraction_is_the_cayley_transform_and_pull_back_inverts_its_derivative",
    ),
    Break("inverse tangent map skipped", "reduction/basis_step.py", "cayley.pull_back(at, ", "(", PRINTED),
    Break(
        "refit keeps the old weights",
        "solvers/paper/parts/refitting.py",
        "state.eim = Eim(points, weights=fit.weights())",
        "pass",
        "solvers/test_hyper_reduction.py::test_refitted_points_keep_the_force_to_their_tolerance",
    ),
    Break(
        "refit keeps points that fail",
        "solvers/paper/parts/refitting.py",
        "if fit.residual() <= ",
        "if 0 <= ",
        "solvers/test_hyper_reduction.py::test_refitted_points_keep_the_force_to_their_tolerance",
    ),
    Break(
        "no refit between updates",
        "solvers/paper/adaptive_eim.py",
        "elif self.refit_between:",
        "elif False:",
        "solvers/test_hyper_reduction.py::test_refitting_between_rare_updates_saves_the_run",
    ),
    Break(
        "self-check ignores its spread",
        "verification/verdict.py",
        "_SPREADS = 3.0",
        "_SPREADS = 0.0",
        "tuning/test_tolerance.py::test_a_lucky_draw_of_validation_samples_rarely_passes_a_run_above_its_tolerance",
    ),
    Break(
        "self-check never asked",
        "verification/verdict.py",
        "return float(bounds[0]), ",
        "return 0.0, ",
        "tuning/test_tolerance.py::test_a_run_that_falls_short_refines",
    ),
    Break(
        "validation samples shape the basis",
        "solvers/paper/adaptive.py",
        "np.delete(np.arange(len(values)), parts.held_out)",
        "np.arange(len(values))",
        "tuning/test_tolerance.py::test_the_validation_samples_shape_nothing",
    ),
    Break(
        "resume forgets the indicator",
        "store/checkpoint.py",
        "if tag in group:",
        "if tag in group and tag != 'rank':",
        f"{RESUMED}[hrom]",
    ),
    Break(
        "resume forgets the first guesses",
        "store/checkpoint.py",
        "if tag in group:",
        "if tag in group and tag != 'forces':",
        f"{RESUMED}[rom]",
    ),
    Break(
        "flagged samples never audited",
        "verification/auditing.py",
        "    if not plan.has_reference or",
        "    if True or",
        "verification/test_trust.py::test_error_indicators_find_rare_samples_without_formulas[a narrow resonance]",
    ),
    Break(
        "novel forces are not flagged",
        "solvers/guided/online/track_solver.py",
        "if self._force_novelty is not None:",
        "if False:",
        "verification/test_trust.py::test_a_sample_that_blows_up_unseen_is_named",
    ),
    Break(
        "weights may grow without bound",
        "reduction/cubature.py",
        " + fitted * (allowed / total) ** 2",
        "",
        "solvers/test_guided.py::test_a_rules_weights_stay_of_the_size_of_the_grid",
    ),
    Break(
        "riders ignore their own dispersion",
        "solvers/guided/offline/flowing.py",
        "    deviations.append(",
        "    list(",
        "solvers/test_guided.py::test_it_has_the_order_of_its_guides_scheme[swept dispersion-10]",
    ),
    Break(
        "short pulses are not looked for",
        "tuning/scheme_selection.py",
        "max(fewest_steps(plan), driven)",
        "fewest_steps(plan)",
        "models/test_fields_and_time.py::test_a_short_pulse_does_not_fall_between_the_steps",
    ),
    Break(
        "novel samples are not audited",
        "verification/audit.py",
        "[flagged, *_novel_samples(plan, screened)]",
        "[flagged]",
        "verification/test_generated.py::test_a_generated_problem_meets_its_tolerance_as_a_fom_and_guided[215]",
    ),
    Break(
        "the plain splitting takes any local term for a phase rotation",
        "models/local.py",
        "self.on_site and self.rotates_phases:",
        "self.on_site:",
        "integrators/test_full_schemes.py::test_orders_on_differences[split-(dx(q)^2 + dx(p)^2)/9 + q^4/4 + q*p^2/2]",
    ),
    Break(
        "every local term is taken for a phase rotation",
        "codegen/terms.py",
        'is_pointwise(local) and not features_in(hidden(Tables("xc").hoist(local)))',
        "is_pointwise(local)",
        "verification/test_formula_properties.py::test_a_term_that_acts_in_a_narrow_range_is_not_taken_for_a_phase_rotation[fom]",
    ),
    Break(
        "fields are not checked one by one",
        "verification/verdict.py",
        "[: None if journal.records == len(plan.record_steps) else 1]",
        "[:1]",
        "verification/test_weak_fields.py::test_a_step_that_suits_only_the_strong_field_is_refused",
    ),
    Break(
        "fitted ground states are not checked",
        "models/initial/ground_state.py",
        "distances <= _OVERRATED * (self._accuracy or 0)",
        "distances >= 0",
        "models/test_starts.py::test_a_fitted_state_that_is_stationary_but_unstable_is_solved",
    ),
    Break(
        "the finer grid keeps the run's step",
        "verification/grid_error.py",
        "coarse.states, model)) <= tolerance:",
        "coarse.states, model)) >= 0:",
        "verification/test_grid.py::test_the_finer_grid_takes_a_step_of_its_own",
    ),
    Break(
        "walls count whole",
        "space/grid.py",
        "(np.sign(half_cells) + np.sign(2 * points - half_cells)) / 2",
        "1.0 * (half_cells >= 0) * (half_cells <= 2 * points)",
        "space/test_walls.py::test_terms_on_a_wall_count_half[dirichlet-sin(x)-cos]",
    ),
    Break(
        "order 2 built in",
        "verification/estimates.py",
        "least) / (2**order - 1)",
        "least) / 3",
        "integrators/test_schemes.py::test_the_reference_knows_its_order",
    ),
)


def pytest_summary(copy, tests):
    command = [sys.executable, "-m", "pytest", "-q", "--tb=no", *(f"tests/{test}" for test in tests)]
    # Python's own cache goes by size and second, so it could miss an edit.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": str(copy)}
    return subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True).stdout.splitlines()[-1]


def is_caught(fault, copy):
    path = copy / "sprom_cli" / fault.file
    source = path.read_text()
    path.write_text(source.replace(fault.intact, fault.broken))
    summary = pytest_summary(copy, [fault.test])
    path.write_text(source)
    print(f"{fault.name}: {fault.test}: {summary}", flush=True)
    return "failed" in summary and "passed" not in summary


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in ("sprom_cli", "tests", "configs"):
            shutil.copytree(ROOT / part, Path(scratch, part), ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", scratch)
        chosen = [fault for fault in BREAKS if " ".join(sys.argv[1:]) in fault.name]
        if not re.match(r"\d+ passed in", summary := pytest_summary(scratch, {fault.test for fault in chosen})):
            sys.exit(f"The tests do not pass before any break: {summary}")
        missed = [fault.name for fault in chosen if not is_caught(fault, Path(scratch))]
    sys.exit(f"Not caught: {', '.join(missed)}." if missed else 0)
