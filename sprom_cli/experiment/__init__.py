"""From a config to a result: assembly, the time loop, measurements and sweeps."""
