"""The store, running fits, and MLflow."""
