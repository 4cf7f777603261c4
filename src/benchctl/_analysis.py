"""The analysis functions of the Python API."""

from analysis.fitting import fit
from analysis.models.storage import load_model
from analysis.report import report
from analysis.simulation import simulate
from analysis.summary import analyze
from analysis.validation import validate

__all__ = ["analyze", "fit", "load_model", "report", "simulate", "validate"]
