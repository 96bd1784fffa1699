"""The notebooks' plots and tables. They draw what they are given; `explorers` adds sliders."""

from mcfusion.display.figures import draw_columns, draw_errors, fit_error_axis, thresholds_around
from mcfusion.display.geometry import draw_geometry
from mcfusion.display.output import save_figure, save_latex, save_table, show_table, unless_refused
from mcfusion.display.plots import draw_box, draw_counts, draw_response, draw_surface
from mcfusion.display.report import read_parameters
from mcfusion.display.style import curve, legend, mark, panels, rule_colour, rule_label, simulated

__all__ = [
    "curve",
    "draw_box",
    "draw_columns",
    "draw_counts",
    "draw_errors",
    "draw_geometry",
    "draw_response",
    "draw_surface",
    "fit_error_axis",
    "legend",
    "mark",
    "panels",
    "read_parameters",
    "rule_colour",
    "rule_label",
    "save_figure",
    "save_latex",
    "save_table",
    "show_table",
    "simulated",
    "thresholds_around",
    "unless_refused",
]
