"""Many runs: blocks of one run, sweeps, and the workers that they run on."""
