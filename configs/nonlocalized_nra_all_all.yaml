# Test 2, hROM-NRA: all samples move the basis and update the EIM.
extends: nonlocalized_nra.yaml
solver:
  basis_samples: all
  eim: {samples: all}
