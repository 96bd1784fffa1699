"""Sliders without Python: an explorer's picture at each stop of each control, one control at a time."""

import base64
import io
import math

import numpy as np
from PIL import Image

from mcfusion.display import explorers

MOST_STOPS = 30  # a slider with more steps than this skips some


def compact_picture(png: bytes) -> str:
    """The picture as an address that holds it. With a palette, a plot takes a third of the room."""
    image = Image.open(io.BytesIO(png)).convert("RGBA")
    on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    smaller = io.BytesIO()
    on_white.quantize(256, Image.Quantize.MAXCOVERAGE).save(smaller, "png")
    return "data:image/png;base64," + base64.b64encode(smaller.getvalue()).decode()


def record_explorers(code: str) -> list[dict[str, object]]:
    """The explorer that a cell's `code` ends by showing, if any."""
    names = [name for name in dir(explorers) if name.endswith("_explorer")]
    return [_record(name) for name in names if code.rstrip().endswith(f"{name}()")]


def _record(name: str) -> dict[str, object]:
    """Move each control through its stops and back to its start, as a reader would."""
    explorer = getattr(explorers, name)()
    controls = []
    for control in explorer.controls.values():
        start = control.value
        if hasattr(control, "options"):
            stops = list(control.options)
        else:
            steps = np.arange(control.min, control.max + control.step / 2, control.step).round(6).tolist()
            skip = math.ceil(len(steps) / MOST_STOPS)
            stops = sorted({steps[0], steps[-1], *steps[steps.index(start) % skip :: skip]})
        frames = []
        for stop in stops:
            control.value = stop
            is_drawn = explorer.picture.layout.visibility == "visible"
            picture = compact_picture(explorer.picture.value) if is_drawn else None
            frames.append({"value": stop, "reading": explorer.reading.value, "picture": picture})
        control.value = start
        controls.append({"label": control.description, "start": stops.index(start), "frames": frames})
    return {"name": name, "controls": controls}
