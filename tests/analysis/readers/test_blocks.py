"""Long columns are worked through in blocks, and no result may depend on where those end."""

import numpy as np
import pandas as pd
import pytest

import benchctl
from analysis.data import blocks

ROWS = np.arange(1200)


def cycling(counter):
    """Three noisy cycles with a gap and with repeated time stamps, and this kind of Ah counter."""
    step, noise = ROWS // 100, np.random.default_rng(0).normal(0, 1e-3, len(ROWS))
    intervals_s = np.where(ROWS % 50 < 2, 0.0, 30.0) + 3000 * (ROWS == 420)
    current_A = np.array([1.0, 0.0, -1.0, 0.0])[step % 4] * (1 + noise)
    moved_Ah = pd.Series(current_A * intervals_s / 3600)
    counters = {
        "none": {},
        "signed": {"Capacity (Ah)": moved_Ah.cumsum().round(5)},
        "coarse": {"Capacity (Ah)": moved_Ah.cumsum().round(2)},
        "unsigned": {"Capacity (Ah)": moved_Ah.abs().groupby(step).cumsum().round(4)},
        "pair": {
            "Charge_Capacity(Ah)": moved_Ah.clip(0).groupby(step // 4).cumsum().round(4),
            "Discharge_Capacity(Ah)": (-moved_Ah).clip(0).groupby(step // 4).cumsum().round(4),
        },
    }
    voltage_V = 3.0 + np.cumsum(current_A) / 100 + 0.05 * current_A
    columns = {"time_s": intervals_s.cumsum(), "current_A": current_A, "voltage_V": voltage_V}
    return pd.DataFrame(columns | counters[counter])


@pytest.mark.parametrize("counter", ["none", "signed", "coarse", "unsigned", "pair"])
@pytest.mark.parametrize("block_rows", [1, 7])
def test_results_do_not_depend_on_the_blocks(monkeypatch, counter, block_rows):
    whole = benchctl.analyze(benchctl.read(cycling(counter)))
    assert ("counter" in whole.recording.read_as["charge_Ah"]) == (counter != "none")
    monkeypatch.setattr(blocks, "BLOCK_ROWS", block_rows)
    cut = benchctl.analyze(benchctl.read(cycling(counter)))
    pd.testing.assert_frame_equal(cut.recording.data, whole.recording.data, check_exact=True)
    pd.testing.assert_frame_equal(cut.table("cycling"), whole.table("cycling"), check_exact=True)
    assert cut.notices == whole.notices
    assert cut.charged_Wh.value == pytest.approx(whole.charged_Wh.value, rel=1e-12)
