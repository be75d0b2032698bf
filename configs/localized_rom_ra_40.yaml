# Test 1, ROM-RA from 2n = 40.
extends: localized_rom_ra.yaml
solver:
  rank: {initial: 40}
