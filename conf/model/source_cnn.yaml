name: source_cnn
_target_: eegbench.models.source_cnn.SourceCnn
reference_rate: 512
fit_window: false
n_maps: [4, 8, 16]
n_hidden: [500, 50]
