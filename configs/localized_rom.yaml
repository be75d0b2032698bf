# Test 1, ROM-NRA with 2n = 24.
extends: localized_fom.yaml
solver:
  kind: rom
  rank: {initial: 24}
output: {epsilon_rank: false}
