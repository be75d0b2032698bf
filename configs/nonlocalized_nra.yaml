# Test 2, hROM-NRA with 2n = 8 and both subsamples.
extends: nonlocalized_rom.yaml
solver:
  kind: hrom
  basis_samples: pivoted
  eim:
    tolerance: 1e-10
    dimension: 25  # the paper's m; the tolerance alone gives 21 here
    row_tolerance: 1e-4
    samples: greedy
    every: 1
