"""Steps that remove artefacts."""
