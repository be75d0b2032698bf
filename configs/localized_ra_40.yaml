# Test 1, hROM-RA from 2n = 40.
extends: localized_ra.yaml
solver:
  rank: {initial: 40}
  eim:
    tolerance: 1e-6
    row_tolerance: 1e-6
    # Most rows pass that tolerance at every step. So the weights are updated each step as if all did,
    # which is cheap, and the matrix and points every 16th. `every: 1` is the paper's setting.
    every: 16
    refit_between: true
