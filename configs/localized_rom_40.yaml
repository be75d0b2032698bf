# Test 1, ROM-NRA with 2n = 40.
extends: localized_rom.yaml
solver:
  rank: {initial: 40}
