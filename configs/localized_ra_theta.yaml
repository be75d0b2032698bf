# Test 1, hROM-RA with the indicator theta.
extends: localized_ra.yaml
solver:
  rank: {adapt: angle}
