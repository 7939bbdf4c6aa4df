# @package dataset
channels: [F7, F8, Fz, FC1, T7, C3, C1, C4, T8, CP3, CP2, P4, PO3, Oz]
n_train: 8
n_test: 4
duration: 12.0
effect: 3.0
