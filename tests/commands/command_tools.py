"""Tiny notebooks, and ways to watch the processes that run them."""

import csv
import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import nbformat
import psutil
import pytest

from mcfusion.commands.cli import _parser, main
from mcfusion.commands.sweep.plan import Conventions, make_plan

ROOT = Path(__file__).parents[2]
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals to process groups")
WRITE = "pathlib.Path(result_file).write_text(f'error\\n{x * x}\\n')"


def write_notebook(path, *cells, parameters="x = 0\nresult_file = None"):
    first = nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})
    cells = [nbformat.v4.new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[first, *cells], metadata=kernel), path)
    return path


def tiny_sweep(folder, *cells, values="1,2,3"):
    """The arguments of a sweep that squares x. Each run of a point leaves folder/ran-X-PID-TIME."""
    trace = f"import os, pathlib, time\nhome = pathlib.Path({str(folder)!r})\n"
    trace += "(home / f'ran-{x}-{os.getpid()}-{time.time_ns()}').touch()"
    notebook = write_notebook(folder / "tiny.ipynb", trace, *cells, WRITE)
    return ["sweep", "paper", "--notebook", notebook, "--vary", f"x={values}", "--out", folder / "out"]


def run(*arguments):
    """A command in this process."""
    return main(list(map(str, arguments)))


def plan_of(*arguments):
    return make_plan(_parser().parse_args(["sweep", *map(str, arguments), "--out", "unused"]), Conventions())


def runs(folder):
    """The x of every run so far."""
    return sorted(int(path.name.split("-")[1]) for path in folder.glob("ran-*"))


def process_of(folder, x):
    """Wait until point x is running, and return its process."""
    wait_until(lambda: x in runs(folder))
    return psutil.Process(int(next(folder.glob(f"ran-{x}-*")).name.split("-")[2]))


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def squares(*values):
    """The bytes of a tiny sweep's results.csv."""
    lines = ["point,x,error,warning", *(f"{i:04},{x},{x * x}," for i, x in enumerate(values)), ""]
    return "\r\n".join(lines).encode()


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_until(condition):
    """The limit only turns a hang into a failure."""
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.1)
    raise AssertionError("it never happened")


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


@contextmanager
def started(*arguments, module="mcfusion", **options):
    """A command in a process group of its own, as a shell starts it, with Ctrl-C not ignored."""
    launch = "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    launch += f"runpy.run_module({module!r}, run_name='__main__')"
    command = [sys.executable, "-c", launch, *map(str, arguments)]
    with subprocess.Popen(command, start_new_session=True, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def manual(language):
    """The fenced blocks of docs/sweeps.md."""
    text = (ROOT / "docs/sweeps.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
