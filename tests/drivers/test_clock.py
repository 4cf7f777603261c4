import time

import pytest

from drivers.clock import RealClock
from drivers.errors import BenchFault


@pytest.mark.parametrize("jump_s", [-3600, 60])
def test_a_jump_of_the_clock_is_a_fault(monkeypatch, jump_s):
    clock, true_time = RealClock(), time.time
    clock.check()
    monkeypatch.setattr(time, "time", lambda: true_time() + jump_s)
    with pytest.raises(BenchFault, match=rf"jumped by \{jump_s:+d} s"):
        clock.check()
