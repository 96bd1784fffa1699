"""The notebooks' parameters, plots and tables. Import the plots by their module."""

from importlib import import_module
from typing import Any

from mcfusion.display.output import save_latex
from mcfusion.display.report import read_parameters

__all__ = ["read_parameters", "save_latex"]


def __getattr__(name: str) -> Any:
    """Serve the notebooks that do not yet import by module."""
    modules = ("style", "output", "plots", "geometry", "figures")
    for module in () if name in (*modules, "explorers", "exercises") or name[0] == "_" else modules:
        if hasattr(found := import_module(f"{__name__}.{module}"), name):
            return getattr(found, name)
    raise AttributeError(name)
