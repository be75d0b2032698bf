# Test 2, ROM-NRA with 2n = 8.
extends: nonlocalized_fom.yaml
solver:
  kind: rom
  rank: {initial: 8}
output: {epsilon_rank: false}
