import signal

import pytest
from hypothesis import HealthCheck, settings

from sprom_cli.cli.app import main
from sprom_cli.runtime.threads import use_threads

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# A shell starts a background job with SIGINT ignored, and sprom would leave it so.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SPROM_CACHE", raising=False)
    with use_threads(1):
        yield


@pytest.fixture
def sprom(capsys):
    """Runs the command in this process; returns its exit code, output and errors."""

    def call(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return ending.value.code, *capsys.readouterr()

    return call
