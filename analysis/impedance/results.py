"""The results of fitting a circuit to impedance spectra."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.data.arrays import Floats, rms
from analysis.data.display import Displayable
from analysis.data.spectrum import Spectrum
from analysis.impedance.budgets import split_uncertainty
from analysis.impedance.circuits import ImpedanceCircuit
from analysis.impedance.elements import Complexes
from analysis.impedance.kramers_kronig import LIMIT_PERCENT, KramersKronig
from analysis.uncertainty.quantity import Quantity

if TYPE_CHECKING:
    from analysis.impedance.drt import RelaxationTimes

FORMAT = "benchctl-impedance-fit"
FORMAT_VERSION = 1

_POOR_FIT_PERCENT = 5.0
_POOR_DRT_PERCENT = 2.0
_POOR_DRT = (
    f"The relaxation times miss the spectrum by over {_POOR_DRT_PERCENT:g} % of |Z|, so their "
    "peaks may be wrong. Leave out noisy or inductive points with --freq-min or --freq-max."
)
_KRAMERS_KRONIG_NOTICES = {
    "drift": (
        "The Kramers-Kronig test fails: the impedance drifted during the sweep, which bends the "
        "slow arc. Rest the cell for longer, or leave out the lowest points with --freq-min."
    ),
    "departure": (
        f"The Kramers-Kronig test fails by over {LIMIT_PERCENT:g} % of |Z|, so no circuit can "
        "match there. The cell changed or was not linear, or the analyzer changed its range. Try a "
        "smaller amplitude, or leave those points out with --freq-min or --freq-max."
    ),
}
_UNKNOWN_ACCURACY = (
    "The analyzer's accuracy is not stated, so its part of the uncertainty is not known, and u is "
    "the standard uncertainty from noise and misfit alone. --accuracy states it, as in "
    "voltage=0.1%,current=0.2%."
)


@dataclass(frozen=True, eq=False)
class SpectrumFit(Displayable):
    """A circuit fitted to one spectrum.

    Attributes:
        spectrum: The points that were fitted, from the highest frequency down.
        name: The file's name, with the sweep's number if the file has several.
        circuit: The circuit that was fitted.
        parameters: The fitted parameters by name, with their units and uncertainties.
        undetermined: The names of the parameters whose 95 % interval reaches 0.
        correlations: The correlation matrix, in the order of `parameters`.
        kramers_kronig: The result of the Kramers-Kronig test of the spectrum.
    """

    spectrum: Spectrum
    name: str
    circuit: ImpedanceCircuit = field(repr=False)
    parameters: dict[str, Quantity]
    undetermined: tuple[str, ...]
    correlations: Floats = field(repr=False)
    kramers_kronig: KramersKronig

    def impedance_ohm(self, frequency_Hz: Floats) -> Complexes:
        """Computes the impedance of the fitted circuit.

        Args:
            frequency_Hz: One frequency or an array of them, in Hz.

        Returns:
            An array of the complex impedance at each frequency, in ohm.
        """
        values = np.array([each.value for each in self.parameters.values()])
        return self.circuit.impedance_ohm(np.atleast_1d(frequency_Hz), values)

    @cached_property
    def residuals(self) -> Complexes:
        """The fitted minus the measured impedance at each point, over the measured |Z|."""
        measured = self.spectrum.impedance_ohm
        return (self.impedance_ohm(self.spectrum.frequency_Hz) - measured) / np.abs(measured)

    @property
    def residual_percent(self) -> float:
        """The RMS of the residuals, in percent of |Z|."""
        return 100 * rms(np.abs(self.residuals))

    @cached_property
    def relaxation_times(self) -> "RelaxationTimes":
        """The spectrum's distribution of relaxation times, computed on first use."""
        from analysis.impedance.drt import relaxation_times

        return relaxation_times(self.spectrum.frequency_Hz, self.spectrum.impedance_ohm)

    @property
    def notices(self) -> tuple[str, ...]:
        """The warnings about the spectrum's file and about this fit."""
        return (*self.spectrum.notices, *self._fit_notices())

    def _drt_notices(self, is_shown: bool) -> list[str]:
        is_poor = is_shown and self.relaxation_times.residual_percent > _POOR_DRT_PERCENT
        return [_POOR_DRT] if is_poor else []

    def _fit_notices(self) -> Iterator[str]:
        if (test := self.kramers_kronig).passed is None:
            yield "There are too few points for a Kramers-Kronig test."
        elif test.cause:
            yield _KRAMERS_KRONIG_NOTICES[test.cause]
        if self.undetermined:
            yield f"The spectrum does not determine {', '.join(self.undetermined)}."
        if self.residual_percent > _POOR_FIT_PERCENT and test.passed:
            yield "The circuit matches poorly. Try more --arcs, or --warburg."

    def to_dict(self, *, drt: bool = False, budget: bool = False) -> dict[str, Any]:
        """Returns the fit as plain values, as in the JSON output.

        Args:
            drt: Whether to add the distribution of relaxation times.
            budget: Whether each parameter also gets its uncertainty `budget` and its `dof`.

        Returns:
            A dictionary of the spectrum's conditions, the parameters and the checks of the fit.
        """
        spectrum, test = self.spectrum, vars(self.kramers_kronig)
        conditions = ("soc", "voltage_V", "charge_Ah", "temperature_degC", "bias_A", "simulated")
        return {
            "file": str(spectrum.path),
            "sweep": spectrum.sweep,
            "points": len(spectrum.frequency_Hz),
            "freq_min_Hz": float(spectrum.frequency_Hz.min()),
            "freq_max_Hz": float(spectrum.frequency_Hz.max()),
            **{name: getattr(spectrum, name) for name in conditions},
            "residual_percent": self.residual_percent,
            "parameters": {
                name: each.to_dict(budget)
                | dict(zip(("u_instruments", "u_residuals"), split_uncertainty(each), strict=True))
                for name, each in self.parameters.items()
            },
            "undetermined": list(self.undetermined),
            "correlations": self.correlations.round(4).tolist(),
            "kramers_kronig": {name: x for name, x in test.items() if name != "residuals"},
            **({"relaxation_times": self.relaxation_times.to_dict()} if drt else {}),
            # The file's notices are listed once, with all fits.
            "notices": [*self._fit_notices(), *self._drt_notices(drt)],
        }


@dataclass(frozen=True, eq=False)
class CircuitFits(Displayable):
    """One circuit fitted to each of several spectra.

    Attributes:
        circuit: The circuit in impedance.py's notation, such as `L0-R0-p(R1,CPE1)`.
        shared: The names of the parameters that all spectra have in common.
        spectra: The fit of each spectrum.
        left_out: A notice for each sweep that had too few points to be fitted.
        drt: Whether `to_dict` includes the distributions of relaxation times.
    """

    circuit: str
    shared: tuple[str, ...]
    spectra: tuple[SpectrumFit, ...]
    left_out: tuple[str, ...] = ()
    drt: bool = False

    @property
    def notices(self) -> tuple[str, ...]:
        """Each warning once, after the names of the spectra it concerns unless it concerns all."""
        about: dict[str, list[str]] = {}
        for each in self.spectra:
            for notice in (*each.notices, *each._drt_notices(self.drt)):
                about.setdefault(notice, []).append(each.name)
        notices = [
            notice if len(names) == len(self.spectra) else f"{', '.join(names)}: {notice}"
            for notice, names in about.items()
        ]
        notices += self.left_out
        if any(each.spectrum.accuracy is None for each in self.spectra):
            notices.append(_UNKNOWN_ACCURACY)
        return tuple(notices)

    @property
    def coverage(self) -> float:
        """The coverage probability of each parameter's expanded uncertainty `U`."""
        return next(iter(self.spectra[0].parameters.values())).coverage

    def to_dict(self, budget: bool = False) -> dict[str, Any]:
        """Returns the fits as plain values, as in the JSON output.

        Args:
            budget: Whether each parameter also gets its uncertainty `budget` and its `dof`.

        Returns:
            A dictionary of the circuit, the notices, and each spectrum's fit under `spectra`.
        """
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "circuit": self.circuit,
            "shared": list(self.shared),
            "coverage": self.coverage,
            "spectra": [each.to_dict(drt=self.drt, budget=budget) for each in self.spectra],
            "notices": list(self.notices),
        }

    def __repr__(self) -> str:
        return f"<{self.circuit} fitted to {', '.join(each.name for each in self.spectra)}>"
