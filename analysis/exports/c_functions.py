"""Writes a model's equations as C99 functions that step it in single precision, as a BMS would.

Each state is linear in itself, so a step is exact for fixed parameters, however stiff it is. A
second pass corrects for their drift within the step (ETD2RK, Cox and Matthews, 2002).
"""

from collections.abc import Iterable, Iterator

import numpy as np

from analysis.exports import equations
from analysis.exports.equations import Equations, Lookup
from analysis.exports.lookup_tables import default_temperature_degC
from analysis.exports.model_equations import equations_of
from analysis.exports.source_text import wrap_code, wrap_list
from analysis.models.core.base import Model
from drivers.errors import InputError

_MAX_SUBSTEP_SOC, _MAX_SUBSTEP_S = 0.0001, 5.0
_FUNCTIONS = {"abs": "fabsf", "max": "fmaxf", "min": "fminf"} | {
    name: f"{name}f" for name in ("asinh", "exp", "log", "pow")
}
_INPUTS = (equations.CURRENT, equations.TEMPERATURE, equations.HAS_SENSOR)

_SOURCE = """
#define {NAME}_STATES {count}

/* One cell. Its outputs are those at the end of the last step. */
typedef struct {{
{fields}
    float x[{NAME}_STATES]; /* {states} */
    float lost[{NAME}_STATES]; /* what rounding took from each sum (Kahan's summation) */
}} {name}_state;

{tables}
static inline float {name}_interpolate(
    const float *knots, const float *values, int count, float at, int extend)
{{
    int low = 0, high = count - 1;
    if (!extend) {{ at = fminf(fmaxf(at, knots[low]), knots[high]); }}
    while (high - low > 1) {{
        const int middle = low + (high - low) / 2;
        if (at < knots[middle]) {{ high = middle; }} else {{ low = middle; }}
    }}
    return values[low]
        + (values[high] - values[low]) * (at - knots[low]) / (knots[high] - knots[low]);
}}

/* The model's equations, in the form dx/dt = source - decay x. */
static inline void {name}_rates(
    const float *x, {inputs}, float *source, float *decay)
{{
{rates}
}}

static inline void {name}_outputs(
    {name}_state *state, {inputs})
{{
    const float *x = state->x;
{outputs}
}}

/* Advances the states by Cox and Matthews' exponential Runge-Kutta method of second order. */
static inline void {name}_substep(
    {name}_state *state, {inputs}, float dt_s)
{{
    float source[2][{NAME}_STATES], decay[2][{NAME}_STATES];
    float guess[{NAME}_STATES], first[{NAME}_STATES], weight[{NAME}_STATES];
    float *x = state->x;
    {name}_rates(x, {arguments}, source[0], decay[0]);
    for (int k = 0; k < {NAME}_STATES; k++) {{
        const float z = decay[0][k] * dt_s;
        const float share = z < 1e-6f ? 1.0f : -expm1f(-z) / z;
        weight[k] = z < 0.01f ? 0.5f - z / 6.0f : (1.0f - share) / z;
        first[k] = (source[0][k] - decay[0][k] * x[k]) * dt_s * share;
        guess[k] = x[k] + first[k];
    }}
    {name}_rates(guess, {arguments}, source[1], decay[1]);
    for (int k = 0; k < {NAME}_STATES; k++) {{
        const float drift = source[1][k] - source[0][k] - (decay[1][k] - decay[0][k]) * guess[k];
        const float change = first[k] + drift * dt_s * weight[k] + state->lost[k];
        const volatile float sum = x[k] + change; /* volatile keeps an optimizer from undoing it */
        const volatile float added = sum - x[k];
        state->lost[k] = change - added;
        x[k] = sum;
    }}
}}

static inline float {name}_advance(
    {name}_state *state, {inputs}, float dt_s)
{{
    const float moved_soc = fabsf(current_A) * dt_s / (3600.0f * {NAME}_CAPACITY_AH);
    if (!isfinite(moved_soc) || !isfinite(cell_degC) || dt_s < 0.0f) {{ return NAN; }}
    const float needed = ceilf(fmaxf(moved_soc / {substep_soc}, dt_s / {substep_s}));
    const int substeps = (int)fminf(fmaxf(needed, 1.0f), 10000.0f);
    for (int n = 0; n < substeps; n++) {{
        {name}_substep(state, {arguments}, dt_s / (float)substeps);
    }}
    {name}_outputs(state, {arguments});
    return state->voltage_V;
}}

/* Starts a cell at rest at this SOC, from 0 to 1. */
static inline void {name}_init({name}_state *state, float soc0)
{{
    for (int k = 0; k < {NAME}_STATES; k++) {{ state->x[k] = state->lost[k] = 0.0f; }}
{starts}
    {name}_outputs(state, 0.0f, {default_degC}, 0.0f);
}}

/* Advances the cell by dt_s at a constant current, which is positive in charge, and returns its
 * voltage at the end. If an input is not finite or dt_s is negative, it returns NAN and leaves the
 * state as it was. {meaning} */
static inline float {name}_step(
    {name}_state *state, float current_A, float temperature_degC, float dt_s)
{{
    return {name}_advance(state, current_A, temperature_degC, 0.0f, dt_s);
}}

/* The same, for a temperature that a sensor reads on the cell's surface. */
static inline float {name}_step_with_sensor(
    {name}_state *state, float current_A, float surface_degC, float dt_s)
{{
    return {name}_advance(state, current_A, surface_degC, 1.0f, dt_s);
}}
"""


def c_float(value: float) -> str:
    """Formats a number as a C float. Raises InputError if it is too large for one."""
    if abs(value) > float(np.finfo(np.float32).max):
        raise InputError(
            f"The model holds {value:g}, too much for a C float. Mend it, or fit again."
        )
    return f"{np.float32(value)!s}f"


def c_array(values: Iterable[float], indent: str) -> str:
    """Formats numbers as the initializer of an array of floats."""
    return f"{{\n{wrap_list(map(c_float, values), indent + '    ')}\n{indent}}}"


def step_functions(model: Model, name: str) -> str:
    """Returns the C source of the state and its functions, all prefixed by `name`."""
    system = equations_of(model, offers_sensor=True)
    rates: dict[str, str] = {}
    for k, state in enumerate(system.states.values()):
        per_s = "" if state.time_s == "1" else f"/({state.time_s})"
        rates[f"source[{k}]"] = f"({state.source}){per_s}" if per_s else state.source
        rates[f"decay[{k}]"] = state.feedback + per_s
    outputs = {f"state->{key}": value for key, value in system.outputs.items()}
    starts = [
        f"    state->x[{k}] = {_spell(each.start, name)};"
        for k, each in enumerate(system.states.values())
        if each.start != "0"
    ]
    meaning = "The temperature has no effect on this model."
    if model.depends_on_temperature:
        meaning = "The temperature is the cell's own."
        if "core_degC" in system.outputs:
            meaning = "The temperature is the ambient one, and the cell warms itself."
    return _SOURCE.format(
        name=name,
        NAME=name.upper(),
        count=len(system.states),
        fields="\n".join(f"    float {key};" for key in sorted(system.outputs, reverse=True)),
        states=", ".join(system.states),
        tables="".join(_tables(system, [*rates.values(), *outputs.values()], name)),
        inputs=", ".join(f"float {each}" for each in _INPUTS),
        arguments=", ".join(_INPUTS),
        rates=_body(system, rates, name),
        outputs=_body(system, outputs, name),
        starts="\n".join(starts),
        default_degC=c_float(default_temperature_degC(model)),
        substep_soc=c_float(_MAX_SUBSTEP_SOC),
        substep_s=c_float(_MAX_SUBSTEP_S),
        meaning=meaning,
    )


def _spell(expression: str, name: str) -> str:
    words = _FUNCTIONS | {equations.CAPACITY: f"{name.upper()}_CAPACITY_AH"}
    return equations.translate(
        expression, lambda x: c_float(float(x)) if x[0].isdigit() else words.get(x, x)
    )


def _tables(system: Equations, expressions: list[str], name: str) -> Iterator[str]:
    for key, each in system.needed_for(expressions).items():
        if isinstance(each, Lookup):
            for part, values in (("knots", each.knots), ("values", each.values)):
                yield f"static const float {name}_{key}_{part}[] = {c_array(values, '')};\n"


def _body(system: Equations, results: dict[str, str], name: str) -> str:
    """Returns the statements that compute these results from the states and the inputs."""
    quantities = system.needed_for(results.values())
    used = equations.names_in([*results.values(), *(x.expression for x in quantities.values())])
    lines = [f"(void){each};" for each in _INPUTS if each not in used]
    states = [f"{key} = x[{k}]" for k, key in enumerate(system.states) if key in used]
    lines.append(f"const float {', '.join(states)};" if states else "(void)x;")
    for key, each in quantities.items():
        value = _spell(each.expression, name)
        if isinstance(each, Lookup):
            arrays = f"{name}_{key}_knots, {name}_{key}_values, {len(each.knots)}"
            value = f"{name}_interpolate({arrays}, {value}, {each.extend:d})"
        lines.append(f"const float {key} = {value};")
    lines += [f"{key} = {_spell(value, name)};" for key, value in results.items()]
    return "\n".join(wrap_code(each, " " * 4, " " * 8) for each in lines)
