"""Cooperative detection in molecular communication, after Fang, Noel, Yang, Eckford and Kennedy (2017)."""

import importlib
from types import ModuleType

from mcfusion.channel.formulas import sphere_probability, uniform_probability
from mcfusion.channel.hop import mean_counts
from mcfusion.error import error_probability
from mcfusion.exceptions import AccuracyWarning, ModelWarning, ScenarioError
from mcfusion.optimum.best import optimal_thresholds
from mcfusion.optimum.convex import convex_region, error_bound, gaussian_error
from mcfusion.optimum.roc import roc_curve
from mcfusion.paper import paper_scenario
from mcfusion.results import ErrorProbability, Optimum, RocCurve, SimulatedError
from mcfusion.rules.detectors import decision_feedback
from mcfusion.rules.thresholds import per_receiver
from mcfusion.scenario import Scenario, load_scenario
from mcfusion.simulation.run import sample_counts, simulate

__version__ = "0.4.0"

__all__ = [
    "AccuracyWarning",
    "ErrorProbability",
    "ModelWarning",
    "Optimum",
    "RocCurve",
    "Scenario",
    "ScenarioError",
    "SimulatedError",
    "convex_region",
    "decision_feedback",
    "error_bound",
    "error_probability",
    "gaussian_error",
    "load_scenario",
    "mean_counts",
    "optimal_thresholds",
    "paper_scenario",
    "per_receiver",
    "roc_curve",
    "sample_counts",
    "simulate",
    "sphere_probability",
    "uniform_probability",
]


def __getattr__(name: str) -> ModuleType:
    """Load `mcfusion.display` on first use, since pandas and IPython are slow to import."""
    if name != "display":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("mcfusion.display")
