# Test 1, hROM-NRA with 2n = 40, at the tolerances of the paper's other NRA runs.
extends: localized_nra_40.yaml
solver:
  eim: {tolerance: 1e-8, row_tolerance: 1e-4}
