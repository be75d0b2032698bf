# Test 1, hROM-RA from 2n = 24 with both subsamples: the paper's whole method.
extends: localized_rom_ra.yaml
solver:
  kind: hrom
  basis_samples: pivoted
  eim:
    tolerance: 1e-4
    row_tolerance: 1e-4
    samples: greedy
    every: 1
