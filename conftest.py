"""What every test run shares, the notebooks' included."""

import os
from collections import Counter

# The test workers already fill the cores. Threads of the linear algebra library would only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import matplotlib  # noqa: E402

# A notebook's kernel must draw into its cells, whatever the shell says. The other tests need no window.
os.environ.pop("MPLBACKEND", None)
matplotlib.use("agg")


def pytest_collection_modifyitems(items):
    """Start the long files first. The quick ones then fill the gaps, and the workers finish together."""
    slow_tests = Counter(item.path for item in items if item.get_closest_marker("slow"))

    def place(item):
        is_lesson = item.path.suffix == ".ipynb"
        return (not is_lesson and not slow_tests[item.path], is_lesson, -slow_tests[item.path])

    items.sort(key=place)
