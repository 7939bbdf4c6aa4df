# @package dataset
channels: [Fp1, Fp2, F7, F3, Fz, F4, F8, FC1, FC2, T7, C3, Cz, C4, T8, CP5, CP1, CP2, CP6, P3, Pz, P4, PO3, PO4, Oz]
n_runs: 2
effect: 3.0
