"""What MOABB's loaders do to each set and do not tell, as read from their source."""

# MOABB's `interval` counts from the recorded marker. Where that is not the cue, this is the time of the cue after the
# marker, in seconds. In all other sets the marker is the cue.
CUE_AFTER_MARKER = {
    "BNCI2014_001": 2.0,
    "BNCI2014_002": 3.0,
    "BNCI2014_004": 3.0,
    "BNCI2019_001": 2.0,
    "BNCI2020_001": 0.0,
    "Nieto2022": 0.5,
    "Weibo2014": 3.0,
    "Yang2025": 0.0,
}
MARKED_AT_MOVEMENT = ("BNCI2020_001", "Wairagkar2018")
# The files hold all trials of one class, and then those of the next.
SORTED_BY_CLASS = ("Cho2017", "Wairagkar2018")
# Trials that are laid end to end with nothing between them, and the most seconds that each holds before its marker.
STACKED_TRIALS = {"Beetl2021_A": 0.0, "Beetl2021_B": 0.0, "Cho2017": 2.0, "Stieger2021": 2.0}
# The channels with the hand's position, in sets whose source does not say where in a trial the marker lies.
HAND_POSITION = {"BNCI2025_001": ("x", "y")}
# The channel that flags where the tracker saw the hand.
TRACKER_FLAG = {"BNCI2025_001": "validity"}
# The loader takes the GDF files' sensors for voltages, and puts 0 in place of their NaN.
SENSORS_ALTERED = ("Ofner2017",)
