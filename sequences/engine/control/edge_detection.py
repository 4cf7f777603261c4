"""Finds when a current really changed, and keeps the samples around that moment."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.sampler import Floats, RawSamples, Rows
from drivers.specs.calibration import Corrections
from drivers.specs.daq_spec import DaqSpec
from sequences.runfile.layout import Columns

PRE_TRIGGER_S = 0.02
POST_TRIGGER_S = 0.08
_THRESHOLD_SIGMAS = 8.0


@dataclass(frozen=True)
class Edge:
    """A current step: its time, the currents on either side and the raw samples around it."""

    time_s: float
    current_before_A: float
    current_after_A: float
    zero_A: float
    """The shunt's zero offset at the time of the edge."""
    raw: RawSamples | None

    def corrected(self, corrections: Corrections) -> "Edge":
        """Returns a copy with the calibration certificates' corrections applied."""
        currents_A = corrections.current_A(np.array([self.current_before_A, self.current_after_A]))
        raw = self.raw and corrections.raw(self.raw)
        return Edge(self.time_s, currents_A[0], currents_A[1], self.zero_A, raw)

    def columns(self, step: int, daq: DaqSpec | None) -> Columns:
        """Returns one row of the run's `edges` table. Samples that were not kept are NaN."""
        columns: Columns = {
            "edges/time_s": np.array([self.time_s]),
            "edges/step": np.array([step], np.int32),
            "edges/current_before_A": np.array([self.current_before_A]),
            "edges/current_after_A": np.array([self.current_after_A]),
        }
        if daq is None:
            return columns
        nothing = np.full(1, np.nan)
        raw = self.raw or RawSamples(self.time_s, daq.sample_rate_Hz, nothing, nothing)
        first = round((self.time_s - PRE_TRIGGER_S - raw.first_sample_s) * raw.rate_Hz)
        wanted = first + np.arange(round((PRE_TRIGGER_S + POST_TRIGGER_S) * daq.sample_rate_Hz))
        present = (wanted >= 0) & (wanted < len(raw.voltage_V))

        def window(samples: Floats) -> NDArray[np.float32]:
            kept = np.where(present, samples.take(wanted, mode="clip"), np.nan)
            return kept[np.newaxis].astype(np.float32)

        columns["edges/first_sample_s"] = np.array([raw.first_sample_s + first / raw.rate_Hz])
        columns["edges/sample_rate_Hz"] = np.array([raw.rate_Hz])
        columns["edges/raw_voltage_V"] = window(raw.voltage_V)
        if daq.shunt and raw.current_A is not None:
            columns["edges/zero_A"] = np.array([self.zero_A])
            columns["edges/raw_current_A"] = window(raw.current_A)
        return columns


def locate_edge(raw: RawSamples) -> float | None:
    """Returns the time of the jump in the raw voltage, or None if it is lost in the noise.

    This is the least-squares estimate of a single change in the mean. With S_k the cumulative sum
    of the first k of n deviations from the mean, it maximizes the CUSUM statistic

        |S_k| / sqrt(k (n - k) / n)
    """
    samples, count = raw.voltage_V, len(raw.voltage_V)
    if count < 4:
        return None
    before = np.arange(1, count)
    cusum = np.cumsum(samples - samples.mean())[:-1]
    score = np.abs(cusum) / np.sqrt(before * (count - before) / count)
    middle = (count - 1) // 2  # `np.median` would import all of `numpy.ma`
    noise_V = 1.05 * np.partition(np.abs(np.diff(samples)), middle)[middle]  # sigma, if normal
    best = int(score.argmax())
    if not score[best] > _THRESHOLD_SIGMAS * noise_V:
        return None
    return raw.first_sample_s + (best + 1) / raw.rate_Hz


def with_mean_voltage_at_edge(rows: Rows, edge_s: float, before: Rows) -> Rows:
    """Gives the row that holds an edge the mean of the voltages on both sides, as its current is.

    A multimeter reads it at one moment, on one side. The nearest reading stands for the other.
    """
    index = int(np.searchsorted(rows.time_s, edge_s, side="right"))
    if index == len(rows):
        return rows
    share_after = float((rows.time_s[index] - edge_s) / rows.interval_s[index])
    if share_after >= 1:
        return rows
    voltage_V = rows.voltage_V.copy()
    old_V, own_V, new_V = np.r_[before.voltage_V[-1], voltage_V, voltage_V[-1]][index : index + 3]
    if abs(own_V - old_V) < abs(own_V - new_V):
        old_V = own_V
    else:
        new_V = own_V
    voltage_V[index] = old_V + share_after * (new_V - old_V)
    return replace(rows, voltage_V=voltage_V)
