# Test 1's family for 100,000 Sobol points, with the split scheme's settings given by hand.
extends: localized_split.yaml
sampling: {method: sobol, count: 100000, seed: 0}
reference: {sample: 16}
