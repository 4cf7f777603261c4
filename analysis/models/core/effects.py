"""Effects beyond a linear circuit: diffusion, kinetics, saturation, temperature and hysteresis.

Simulation and fitting share these equations.
"""

from collections.abc import Callable, Mapping

import numpy as np

from analysis.data.arrays import Floats
from drivers.specs.daq_spec import KELVIN

LagFunction = Callable[[str, Floats, Floats | float], Floats]
"""Integrates a first-order lag: (name, target, time constant) gives its value in each interval."""

EFFECTS = {
    "diffusion": {"diffusion_time": "s"},
    "kinetics": {"kinetic_voltage": "V"},
    "saturation": {"saturation_voltage": "V"},
    "heating": {"heating_gain": "1", "heating_time": "s"},
    "hysteresis": {"hysteresis_soc": "1"},
}
"""Each effect's parameters, with their units."""

GAS_CONSTANT_J_PER_MOL_K = 8.314462618
ARRHENIUS_RANGE_DEGC = (-50.0, 80.0)
"""Beyond these temperatures the resistances and time constants hold their value."""

# In spherical diffusion, the surface concentration differs from the mean by a sum of modes with
# weight 10 / x^2 and time constant (radius^2 / D) / x^2, where x are the roots of tan x = x.
# The entries are the first mode, the next three lumped together, and all the rest lumped together.
_SPHERE_MODES = ((0.4953, 0.04953), (0.3022, 0.01247), (0.2025, 0.0012))
_STEADY_SURFACE_OFFSET = 1 / 15
FULL_OR_EMPTY_MARGIN_SOC = 0.05
_MIN_RATE_PER_S = 1e-15


def coldness(degC: Floats | float, reference_degC: float) -> Floats:
    """Returns `1000 K / T - 1000 K / T_ref`, the abscissa of an Arrhenius plot."""
    held_K = np.clip(degC, *ARRHENIUS_RANGE_DEGC) + KELVIN
    return np.asarray(1000 / held_K - 1000 / (reference_degC + KELVIN))


def diffusion_modes(diffusion_s: Floats | float) -> list[tuple[Floats | float, Floats | float]]:
    """Returns the gain and the time constant, both in seconds, of each spherical diffusion mode.

    A mode's steady-state SOC offset is its gain times dSOC/dt.
    """
    return [
        (_STEADY_SURFACE_OFFSET * share * diffusion_s, time * diffusion_s)
        for share, time in _SPHERE_MODES
    ]


def surface_soc_offset(
    follow: LagFunction, soc_per_s: Floats, diffusion_s: Floats | float
) -> Floats:
    """Returns the particles' surface SOC minus their mean SOC. `diffusion_s` is radius^2 / D."""
    modes = [
        follow(f"diffusion{number}", gain_s * soc_per_s, tau_s)
        for number, (gain_s, tau_s) in enumerate(diffusion_modes(diffusion_s))
    ]
    return np.asarray(sum(modes))


def asinh_overpotential(iR_V: Floats, scale_V: Floats | float | None) -> Floats:
    """Returns the overpotential `scale_V * asinh(iR_V / scale_V)`, or `iR_V` without a scale.

    It is linear well below `scale_V` and logarithmic above it, like the Butler-Volmer and Nernst
    equations.
    """
    return iR_V if scale_V is None else np.asarray(scale_V * np.arcsinh(iR_V / scale_V))


def asinh_scales_V(
    at: Mapping[str, Floats], *, is_last: bool
) -> tuple[Floats | None, Floats | None]:
    """Returns the asinh scales for an RC pair's input `R i` and for its output. None is linear.

    Charge-transfer kinetics follow the current at once, so they act on the input. A concentration
    gradient has to build up first, so saturation acts on the output, of the last pair only.
    """
    if is_last and "saturation_voltage" in at:
        return None, at["saturation_voltage"]
    return at.get("kinetic_voltage"), None


def self_heating_factor(
    follow: LagFunction, soc_per_s: Floats, gain: Floats | float, heating_s: Floats | float
) -> Floats:
    """Returns the factor `1 / (1 + gain H)` by which self-heating lowers the resistances.

    H is the squared C-rate through a first-order lag of time constant `heating_s`.
    """
    return np.asarray(1 / (1 + gain * follow("heat", (3600 * soc_per_s) ** 2, heating_s)))


def hysteresis_time_s(soc_per_s: Floats, width_soc: Floats | float) -> Floats:
    """Returns the time constant of the hysteresis state, `width_soc / |dSOC/dt|`.

    The OCV changes branch with the charge passed, so at rest this is practically infinite.
    """
    return np.asarray(width_soc / (np.abs(soc_per_s) + _MIN_RATE_PER_S))


def initial_hysteresis_state(initial_soc: Floats | float) -> Floats:
    """Returns +1 for a full cell (last charged), -1 for an empty one, and otherwise 0 (unknown)."""
    soc = np.asarray(initial_soc)
    return np.asarray(1.0 * (soc > 1 - FULL_OR_EMPTY_MARGIN_SOC) - (soc < FULL_OR_EMPTY_MARGIN_SOC))
