enabled: true
permutations: 499
