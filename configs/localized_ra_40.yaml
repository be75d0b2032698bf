# Test 1, hROM-RA from 2n = 40.
extends: localized_ra.yaml
solver:
  rank: {initial: 40}
  eim: {tolerance: 1e-6, row_tolerance: 1e-6}
