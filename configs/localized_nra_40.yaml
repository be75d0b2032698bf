# Test 1, hROM-NRA with 2n = 40.
extends: localized_ra_40.yaml
solver:
  rank: {adapt: none}
  eim: {every: 1, refit_between: null}
