"""The built-in tests. Each is a composition of the steps that a sequence file can hold."""

from drivers.errors import InputError, suggest
from sequences.standard.basic import CCCV, DISCHARGE, PDT
from sequences.standard.capacity import CAPACITY, PRECONDITION
from sequences.standard.characterize import characterize
from sequences.standard.cycle_life import CYCLE
from sequences.standard.eis import EIS
from sequences.standard.gitt import GITT
from sequences.standard.hppc import HPPC
from sequences.standard.options import BuiltInTest
from sequences.standard.resting import OCV, RELAXATION
from sequences.standard.storage import STORAGE
from sequences.standard.validation import PROFILE, VERIFY

TESTS = {
    "cccv": CCCV,
    "discharge": DISCHARGE,
    "pdt": PDT,
    "profile": PROFILE,
    "precondition": PRECONDITION,
    "relaxation": RELAXATION,
    "capacity": CAPACITY,
    "ocv": OCV,
    "hppc": HPPC,
    "eis": EIS,
    "verify": VERIFY,
    "gitt": GITT,
    "cycle": CYCLE,
    "storage": STORAGE,
}
TESTS["characterize"] = characterize(TESTS)


def find_test(name: str) -> BuiltInTest:
    """Returns the built-in test of this name, or raises `InputError` with a suggestion."""
    if name not in TESTS:
        raise InputError(f"there is no built-in test '{name}'. {suggest(name, TESTS).rstrip('.')}")
    return TESTS[name]
