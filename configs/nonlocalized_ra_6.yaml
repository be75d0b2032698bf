# Test 2, hROM-RA with the indicator r and tau_m = 1e-6.
extends: nonlocalized_rom_ra.yaml
solver:
  kind: hrom
  basis_samples: pivoted
  eim:
    tolerance: 1e-6
    row_tolerance: 1e-4
    samples: all
    every: 16  # as in localized_ra_40.yaml; 1 is the paper's setting
    refit_between: true
