"""Fits a Thevenin model to recordings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from analysis.data.recording import Recording
from analysis.fitting.common.decimation import Points, decimate, require_current_steps
from analysis.fitting.common.isotherms import group_by_temperature, ocv_drift_notices
from analysis.fitting.common.ocv_alignment import align_slow_cycles
from analysis.fitting.common.record import with_fit_record
from analysis.fitting.electrothermal.advice import fit_notices, most_useful_test
from analysis.fitting.electrothermal.build_model import build_electrothermal
from analysis.fitting.electrothermal.conditions import Conditions
from analysis.fitting.electrothermal.solve import solve
from analysis.fitting.thevenin.build_model import build_model
from analysis.fitting.thevenin.capacity import measure_capacity, rough_capacity_Ah
from analysis.fitting.thevenin.model_selection import (
    exact_circuit,
    identifiable_effects,
    is_exact,
    require_enough_points,
    select_model,
)
from analysis.fitting.thevenin.problem import CircuitSolution
from analysis.models.core.base import Model
from analysis.models.core.effects import EFFECTS
from analysis.models.thevenin import MAX_RC_PAIRS, Thevenin
from analysis.preprocessing.initial_soc import FitSocScale, determine_soc_scale
from drivers.errors import InputError, suggest

# If a linear circuit is exact, the electro-thermal one is within this factor of exact too.
_LEEWAY = 1.5
_EXACT_NOTICE = (
    "A linear circuit already fits to within the noise or 1 mV, so it was chosen. For the "
    "electro-thermal circuit, give --effects all."
)
_Fitted = tuple[list[CircuitSolution], FitSocScale]

_DATA_NEEDED = {
    "kinetics": "pulses at several currents",
    "saturation": "pulses at several currents",
    "heating": "a logged cell temperature, and pulses at several currents in constant surroundings",
    "hysteresis": "both a sustained charge and a sustained discharge",
}


def fit_thevenin(
    recordings: Sequence[Recording],
    *,
    rc: int | None = None,
    effects: str | Iterable[str] | None = None,
    method: str = "least-squares",
    degree: int | None = None,
    kibam: Model | None = None,
    capacity_Ah: float | None = None,
    soc: float | Sequence[float] | None = None,
) -> Thevenin:
    """Fits the electro-thermal circuit, or a simpler one with tables for each tested temperature.

    It is the simpler one if the options ask for that, or if a linear circuit is already exact.
    `benchctl.fit` describes the options.
    """
    if rc is not None and (isinstance(rc, float) or rc not in range(1, MAX_RC_PAIRS + 1)):
        raise InputError(f"A Thevenin model has 1 to {MAX_RC_PAIRS} RC pairs, not {rc}.")
    is_full = isinstance(effects, str) and effects.strip().lower() == "all"
    if is_full and rc:
        raise InputError(
            "--effects all is the electro-thermal circuit, of 4 pairs. Leave out --rc."
        )
    wanted = None if is_full else _parse_effects(() if effects is None and rc else effects)
    require_current_steps(recordings)
    if method == "direct" and ((rc or 1) > 1 or wanted or is_full or kibam):
        raise InputError("The direct method gives one RC pair and no more. Leave out --method.")
    scale = determine_soc_scale(
        recordings, capacity_Ah or (kibam.capacity_Ah if kibam else None), soc
    )
    if method == "direct":
        from analysis.fitting.thevenin.direct import fit_directly

        return fit_directly(recordings, scale, degree)

    recordings, scaled = align_slow_cycles(recordings, scale.initial_socs, scale.capacity_Ah)
    wells = kibam.wells if kibam else None
    points = decimate(recordings, scale.initial_socs, scale.capacity_Ah).with_wells(wells)
    groups, notices = group_by_temperature(points, recordings)
    isotherms, found = [each for _, each in groups], None
    if wanted is not None:
        found = _solve_and_scale(isotherms, scale, partial(_solve, pairs=rc, wanted=wanted))
    elif not is_full:
        found = _exact_circuits(isotherms, scale, 1)
    if found is None:
        # More linear pairs are tried only if this fit suggests that they could be exact.
        require_enough_points(points, scale.capacity_Ah)
        own_scale = _with_rough_capacity(isotherms, scale)
        full = solve(points, own_scale.capacity_Ah)
        if not is_full and is_exact(full, _LEEWAY):
            found = _exact_circuits(isotherms, scale, MAX_RC_PAIRS)
        if found is None:
            circuit = build_electrothermal(full, own_scale, recordings, wells)
            notices = [*scaled, *fit_notices(full.problem, circuit)]
            return with_fit_record(circuit, recordings, own_scale, notices)
    solutions, scale = found
    notices += [_EXACT_NOTICE] * (wanted is None)
    if not all(map(is_exact, solutions)):
        conditions = Conditions.of(points, scale.capacity_Ah, 1)
        notices += most_useful_test(conditions, scale.capacity_Ah, has_priors=False)
    at_temperatures = [(degC, each) for (degC, _), each in zip(groups, solutions, strict=True)]
    model, undetermined = build_model(at_temperatures, scale, recordings, wells)
    return with_fit_record(
        model, recordings, scale, [*scaled, *notices, *ocv_drift_notices(model), *undetermined]
    )


def _parse_effects(effects: str | Iterable[str] | None) -> frozenset[str] | None:
    if effects is None:
        return None
    listed = effects.split(",") if isinstance(effects, str) else effects
    names = frozenset(each.strip().lower() for each in listed) - {"none"}
    for name in sorted(names - EFFECTS.keys()):
        raise InputError(f"There is no effect '{name}'. {suggest(name, [*EFFECTS, 'none', 'all'])}")
    return names


def _exact_circuits(
    groups: Sequence[Points], scale: FitSocScale, most_pairs: int
) -> _Fitted | None:
    """A linear circuit for each temperature, if those leave only noise or under a millivolt."""

    def solve_all(groups: Sequence[Points], capacity_Ah: float) -> list[CircuitSolution]:
        exact = []
        for points in groups:
            if (solution := exact_circuit(points, capacity_Ah, most_pairs)) is None:
                return []
            exact.append(solution)
        structures = [each.problem.structure for each in exact]
        pairs = max(each.pairs for each in structures)
        effects = frozenset[str]().union(*(each.effects for each in structures))
        if all((each.pairs, each.effects) == (pairs, effects) for each in structures):
            return exact
        return _solve(groups, capacity_Ah, pairs, effects)

    found = _solve_and_scale(groups, scale, solve_all)
    return found if found[0] else None


def _with_rough_capacity(groups: Sequence[Points], scale: FitSocScale) -> FitSocScale:
    """The scale with the capacity that a fit of one RC pair measures, if a run reached empty."""
    if len(groups) > 1 or not scale.empty_V:
        return scale
    rough_Ah = rough_capacity_Ah(groups[0], scale.capacity_Ah, scale.empty_V)
    return scale if rough_Ah == scale.capacity_Ah else _with_measured_capacity(scale, rough_Ah)


def _solve_and_scale(
    groups: Sequence[Points],
    scale: FitSocScale,
    solve_all: Callable[[Sequence[Points], float], list[CircuitSolution]],
) -> _Fitted:
    """Solves each group, and measures the capacity in a full discharge at one temperature."""
    if len(groups) == 1 and scale.empty_V:
        rough_Ah = _with_rough_capacity(groups, scale).capacity_Ah
        solutions = solve_all(groups, rough_Ah)
        if solutions and (ended := measure_capacity(solutions[0], scale.empty_V)):
            return [ended], _with_measured_capacity(scale, ended.problem.capacity_Ah)
        if not solutions or rough_Ah == scale.capacity_Ah:
            return solutions, scale
    return solve_all(groups, scale.capacity_Ah), scale


def _solve(
    groups: Sequence[Points], capacity_Ah: float, pairs: int | None, wanted: frozenset[str]
) -> list[CircuitSolution]:
    """One solution for each temperature. All have the pairs that any one needs."""
    # With tables over temperature, the measured temperature already includes self-heating.
    candidates = frozenset(EFFECTS) - ({"heating"} if len(groups) > 1 else set())
    identifiable = [identifiable_effects(points, capacity_Ah) & candidates for points in groups]
    for name in sorted(wanted.difference(*identifiable)):
        raise InputError(f"These data cannot show {name}: that needs {_DATA_NEEDED[name]}.")

    def fit(index: int, pairs: int | None) -> CircuitSolution:
        effects = wanted - ({"hysteresis"} - identifiable[index])
        return select_model(groups[index], capacity_Ah, pairs, effects)

    solutions = [fit(index, pairs) for index in range(len(groups))]
    most = max(each.problem.structure.pairs for each in solutions)
    return [
        x if x.problem.structure.pairs == most else fit(n, most) for n, x in enumerate(solutions)
    ]


def _with_measured_capacity(scale: FitSocScale, capacity_Ah: float) -> FitSocScale:
    notice = (
        f"SOC 0 is where the OCV, extended past the last row, reaches {scale.empty_V:g} V. The "
        "capacity is measured to that point. To use the rated capacity, give --capacity "
        f"{scale.capacity_Ah:g}."
    )
    return replace(
        scale, capacity_Ah=capacity_Ah, capacity_from="measured", notices=(*scale.notices, notice)
    )
