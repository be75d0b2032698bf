# Test 1, hROM-NRA: all samples move the basis and update the EIM.
extends: localized_nra.yaml
solver:
  basis_samples: all
  eim: {samples: all}
