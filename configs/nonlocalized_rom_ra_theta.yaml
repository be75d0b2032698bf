# Test 2, ROM-RA with the indicator theta.
extends: nonlocalized_rom_ra.yaml
solver:
  rank: {adapt: angle}
