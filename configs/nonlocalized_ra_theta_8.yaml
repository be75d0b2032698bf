# Test 2, hROM-RA with the indicator theta and tau_m = 1e-8.
extends: nonlocalized_ra_8.yaml
solver:
  rank: {adapt: angle}
