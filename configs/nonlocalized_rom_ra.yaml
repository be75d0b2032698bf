# Test 2, ROM-RA with the indicator r.
extends: nonlocalized_rom.yaml
solver:
  rank: {adapt: residual, c1: 1.1, c2: 1.1}
