"""The file functions of the Python API."""

from analysis.overview import info
from analysis.readers import read

__all__ = ["info", "read"]
