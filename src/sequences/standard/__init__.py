"""The built-in tests. Each is a composition of the steps that a sequence file can hold."""

from drivers.errors import InputError, suggest
from sequences.standard.basic import CCCV, DISCHARGE, PDT
from sequences.standard.options import BuiltInTest

TESTS = {"cccv": CCCV, "discharge": DISCHARGE, "pdt": PDT}


def find_test(name: str) -> BuiltInTest:
    if name not in TESTS:
        raise InputError(f"there is no built-in test '{name}'. {suggest(name, TESTS).rstrip('.')}")
    return TESTS[name]
