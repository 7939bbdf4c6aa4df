name: slow_lda
_target_: eegbench.models.slow_lda.SlowLda
shortest_bin: 0.05
most_bins: 12
