# Test 2, hROM-RA with the indicator theta and tau_m = 1e-6.
extends: nonlocalized_ra_6.yaml
solver:
  rank: {adapt: angle}
