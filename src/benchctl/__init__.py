"""Test lithium-ion cells on a bench supply, an electronic load and a DAQ, and model them.

The names listed here are the whole public API. Each is imported on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from benchctl._shadowing import refuse_shadowed_packages
from benchctl._version import __version__ as __version__

if TYPE_CHECKING:
    from drivers.errors import BenchctlError as BenchctlError
    from drivers.errors import BenchFault as BenchFault
    from drivers.errors import InputError as InputError
else:
    _HOMES = {
        "drivers.errors": ["BenchctlError", "BenchFault", "InputError"],
    }
    __all__ = [name for names in _HOMES.values() for name in names]

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home), name)
        raise AttributeError(f"module 'benchctl' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]


refuse_shadowed_packages()
