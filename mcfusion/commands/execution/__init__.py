"""Running notebooks: `runner` hands each to a `worker`, which runs it in a fresh process's `shell`."""
