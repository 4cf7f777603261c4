"""The results of the tests that a recording holds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.arrays import directions
from analysis.pulses import Pulse, find_pulses
from analysis.readers import Source, read
from analysis.recording import Recording
from analysis.uncertainty.inputs import Instruments, Uncertain
from analysis.uncertainty.quantity import Quantity

UNKNOWN_ACCURACY = "The file does not state its instruments' accuracy, so no uncertainty is given."


@dataclass(frozen=True, eq=False)
class Analysis:
    """Charge and energy each way, as positive numbers, and the pulses in order of time."""

    recording: Recording = field(repr=False)
    charged_Ah: Quantity
    discharged_Ah: Quantity
    charged_Wh: Quantity
    discharged_Wh: Quantity
    pulses: tuple[Pulse, ...] = field(repr=False)
    notices: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": str(self.recording.path),
            "simulated": self.recording.simulated,
            **{k: v.to_dict() for k, v in vars(self).items() if isinstance(v, Quantity)},
            "pulses": [pulse.to_dict() for pulse in self.pulses],
            "notices": list(self.notices),
        }


def analyze(source: Source) -> Analysis:
    """Charge and energy each way, and each pulse's OCV, R0, R1 and C1, with uncertainties."""
    recording = read(source)
    recording.require_rows()
    instruments = Instruments(recording.accuracy)
    charged_Ah, charged_Wh = _throughput(recording, instruments, +1)
    discharged_Ah, discharged_Wh = _throughput(recording, instruments, -1)
    pulses, notices = find_pulses(recording, instruments)
    if recording.accuracy is None:
        notices.append(UNKNOWN_ACCURACY)
    return Analysis(
        recording=recording,
        charged_Ah=instruments.quantity(charged_Ah, "Ah"),
        discharged_Ah=instruments.quantity(discharged_Ah, "Ah"),
        charged_Wh=instruments.quantity(charged_Wh, "Wh"),
        discharged_Wh=instruments.quantity(discharged_Wh, "Wh"),
        pulses=tuple(pulses),
        notices=(*recording.notices, *notices),
    )


def _throughput(
    recording: Recording, instruments: Instruments, sign: int
) -> tuple[Uncertain, Uncertain]:
    """Ah and Wh in one direction, as positive numbers."""
    intervals_s, voltage_V = recording.intervals_s(), recording.column("voltage_V")
    current_A, gaps = recording.column("current_A").copy(), recording.gaps
    if not recording.mean_rows:
        # Between two samples of one step the voltage was on average halfway.
        same_step = np.diff(directions(current_A), prepend=np.nan) == 0
        voltage_V = np.where(same_step, (voltage_V + np.roll(voltage_V, 1)) / 2, voltage_V)
    # In a gap only the counter knows what flowed.
    current_A[gaps] = 3600 * np.diff(recording.column("charge_Ah"))[gaps - 1] / intervals_s[gaps]
    rows = sign * current_A > 0
    intervals_s, voltage_V, current_A = intervals_s[rows], voltage_V[rows], current_A[rows]
    hours = sign * intervals_s / 3600
    by_current = instruments.current(hours * voltage_V, current_A, intervals_s)
    by_voltage = instruments.voltage(hours * current_A, voltage_V, intervals_s)
    # Both are the energy, each with one factor's errors; to first order those add.
    energy = by_current + by_voltage - by_voltage.x
    return instruments.current(hours, current_A, intervals_s), energy
