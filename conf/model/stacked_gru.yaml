name: stacked_gru
_target_: eegbench.models.stacked_rnn.StackedRnn
cell: gru
n_layers: 3
n_units: 64
dropout: 0.0
