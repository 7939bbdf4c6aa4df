# @package dataset
sfreq: 96
