_target_: sklearn.pipeline.make_pipeline
_args_:
  - {_target_: mne.decoding.CSP, n_components: 6}
  - {_target_: sklearn.discriminant_analysis.LinearDiscriminantAnalysis}
