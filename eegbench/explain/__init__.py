"""What trained decoders use. Everything here runs on stored fits and gives tables."""
