"""A real scheduler and its workers, as processes on loopback."""

import subprocess
import sys
import time
from contextlib import contextmanager

from distributed import Client


@contextmanager
def dask_cluster(folder, workers):
    """The scheduler's address; and its process, followed by those of the workers."""

    def start(program, *arguments):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.{program}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        return subprocess.Popen(
            [*command, "--scheduler-file", "scheduler.json", *arguments], cwd=folder, stderr=subprocess.DEVNULL
        )

    processes = [
        start("dask_scheduler", "--port", "0"),
        *(start("dask_worker", "--nthreads", "1", "--no-nanny") for _ in range(workers)),
    ]
    try:
        with Client(scheduler_file=str(folder / "scheduler.json"), set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
