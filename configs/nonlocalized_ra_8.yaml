# Test 2, hROM-RA with the indicator r and tau_m = 1e-8.
extends: nonlocalized_ra_6.yaml
solver:
  eim: {tolerance: 1e-8}
