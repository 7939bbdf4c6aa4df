name: lag_committee
_target_: eegbench.models.lag_committee.LagCommittee
features: [level, change, amplitude, bands, sources]
decoders: [wiener, kernel, kalman]
combine: stack
order: 2
curve: true
