"""The commands besides `train` that have code of their own: inspect, compare and doctor."""
