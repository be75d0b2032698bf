# Test 1, hROM-RA from 2n = 40, with tau_m relaxed after t = 0.5.
extends: localized_ra_40.yaml
solver:
  eim:
    tolerance: [{until: 0.5, value: 1e-6}, {value: 1e-4}]
