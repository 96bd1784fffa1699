"""A Jupyter kernel of this very interpreter, which cannot outlive the process that started it."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

# The guard's input ends when we close it or die, even by kill -9. Being a process of its own, it can end
# a kernel that is still starting or is stuck in compiled code, and whatever that kernel has started.
_GUARD = """
import contextlib, os, shutil, sys
for pid in sys.stdin.read().split():
    with contextlib.suppress(OSError):
        getattr(os, "killpg", os.kill)(int(pid), 9)
shutil.rmtree(sys.argv[1], ignore_errors=True)
"""
_LONGEST_SOCKET_PATH = 90


@contextmanager
def guarded_kernel(scratch: Path, cwd: Path, stopped: Callable[[], bool]) -> Iterator[type]:
    """Yield a manager class for one kernel. It and `scratch` go on leaving, or as soon as `stopped()`."""
    command = [sys.executable, "-I", "-S", "-c", _GUARD, str(scratch)]
    guard = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
    lifeline: Any = guard.stdin
    finished = threading.Event()
    # The user's IPython profile and plotting backend must not change what a notebook does.
    env = {"OMP_NUM_THREADS": "1", **os.environ, "IPYTHONDIR": str(scratch / "ipython")}
    env.pop("MPLBACKEND", None)

    def watch() -> None:
        while not finished.wait(0.1):
            if stopped():
                return lifeline.close()

    class Manager(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
            return KernelSpec(argv=argv, language="python")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.connection_file = str(scratch / "kernel.json")
            if os.name == "posix" and len(bytes(scratch)) < _LONGEST_SOCKET_PATH:
                self.transport, self.ip = "ipc", str(scratch / "ipc")  # no ports, so none can clash
            quiet = subprocess.DEVNULL
            await super().start_kernel(**options, cwd=str(cwd), env=env, stdout=quiet, stderr=quiet)
            lifeline.write(b"%d" % self.provisioner.pid)  # type: ignore[union-attr]
            threading.Thread(target=watch, daemon=True).start()

    with guard:
        try:
            yield Manager
        finally:
            finished.set()
