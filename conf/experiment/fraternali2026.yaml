# @package _global_
# Fraternali, Magosso and Borra 2026: the direction of a reach, in three problems. The data are not public.
defaults:
  - override /dataset: sim_reaching
  - override /preprocess: fraternali2026
  - override /split: kfold
  - override /model: eegnet_fraternali
  - override /training: fraternali2026
explain:
  methods: [deeplift, occlusion, ersp]
  baseline: [-3, -2]
  intervals: {preparation: [-2, 0], execution: [0, 2]}
runs:
  - {dataset: [sim_reaching, sim_reaching_three, sim_reaching_near_far]}
  # The control: the 2 s before the hand returns.
  - {dataset: [sim_reaching_three_return, sim_reaching_near_far_return]}
paper:
  citation: Fraternali, Magosso and Borra (2026)
  published:
    fraternali2026_five: {eegnet_fraternali: 0.45}
    fraternali2026_three: {eegnet_fraternali: 0.64}
    fraternali2026_near_far: {eegnet_fraternali: 0.70}
  data:
    fraternali2026_five: {subjects: 20}
    fraternali2026_three: {subjects: 20}
    fraternali2026_near_far: {subjects: 20}
