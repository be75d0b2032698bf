# Test 1, hROM-NRA: all samples move the basis, and a subsample updates the EIM.
extends: localized_nra.yaml
solver:
  basis_samples: all
