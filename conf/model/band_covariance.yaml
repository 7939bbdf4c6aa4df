name: band_covariance
_target_: eegbench.models.band_covariance.BandCovariance
bands: [[8, 32], [8, 14], [14, 32]]
reach: 0.04
symmetry: 0.7
shrinkage: 0.003
penalty: 1.0
borrowed_weight: 0.05
