# Test 2, hROM-NRA: all samples move the basis, and a subsample updates the EIM.
extends: nonlocalized_nra.yaml
solver:
  basis_samples: all
