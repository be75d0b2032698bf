# Test 2, hROM-NRA: a subsample moves the basis, and all samples update the EIM.
extends: nonlocalized_nra.yaml
solver:
  eim: {samples: all}
