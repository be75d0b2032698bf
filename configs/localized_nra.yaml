# Test 1, hROM-NRA with 2n = 24 and both subsamples.
extends: localized_rom.yaml
solver:
  kind: hrom
  basis_samples: pivoted
  eim:
    tolerance: 1e-8
    dimension: 80  # the paper's m; the tolerance alone gives 92 here
    row_tolerance: 1e-4
    samples: greedy
    every: 1
