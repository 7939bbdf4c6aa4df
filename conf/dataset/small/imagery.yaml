# @package dataset
classes: {left_hand: left_hand, right_hand: right_hand, feet: feet, rest: rest}
channels: [Fp1, Fp2, FC3, FC4, T7, C3, Cz, C4, T8, CP3, CP4, Oz]
n_runs: 1
n_trials: 48
effect: 2.0
