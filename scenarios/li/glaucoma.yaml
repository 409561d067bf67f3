_target_: simstudy.generators.binary_counts
description: The glaucoma trial of Li et al. (2010), the same in every replicate
counts: [28, 29, 14, 55, 11, 8, 10, 73]
