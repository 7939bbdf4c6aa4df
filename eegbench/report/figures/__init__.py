"""Each function here takes tables and gives a figure."""
