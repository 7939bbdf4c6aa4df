"""Could something other than the movement explain the score? Simple controls try to read the labels."""
