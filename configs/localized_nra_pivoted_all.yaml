# Test 1, hROM-NRA: a subsample moves the basis, and all samples update the EIM.
extends: localized_nra.yaml
solver:
  eim: {samples: all}
