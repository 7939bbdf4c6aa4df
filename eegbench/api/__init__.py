"""What users call from Python. `eegbench.__all__` lists it."""
