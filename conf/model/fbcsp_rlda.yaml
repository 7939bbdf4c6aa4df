name: fbcsp_rlda
_target_: eegbench.models.fbcsp_rlda.FbcspRlda
band: null
n_pairs: 2
n_features: 8
