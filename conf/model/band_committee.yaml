name: band_committee
_target_: eegbench.models.band_committee.BandCommittee
bands: [[8, 32], [8, 14], [14, 32], [8, 11], [11, 14], [14, 20], [20, 32]]
parts: [[0, 1], [0, 0.5], [0.25, 0.75], [0.5, 1]]
priors: [none, motor, mirror]
slow: true
combine: weigh
n_components: 24
reach: 0.04
symmetry: 0.7
shrinkage: 0.003
penalty: 1.0
borrowed_weight: 0.05
