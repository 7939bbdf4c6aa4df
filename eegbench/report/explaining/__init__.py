"""The sections of the report on explanations."""
