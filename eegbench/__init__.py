"""Train, explain and audit EEG movement decoders."""

import importlib
import os
import sys
from typing import Any

from eegbench.moved import OldPaths

__version__ = "0.1.0"

sys.meta_path.insert(0, OldPaths())

# Dependencies read these on import; without them they call home.
for _name, _value in {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "ORT_DISABLE_TELEMETRY": "1",
    "MOABB_DOWNLOAD_PROVIDER": "upstream",
}.items():
    os.environ.setdefault(_name, _value)


_HOMES = {
    "run": "api.running",
    "load_run": "api.results",
    "Run": "api.results",
    "Sweep": "api.results",
    "Arrays": "api.arrays",
    "Classifier": "api.estimators",
    "Regressor": "api.estimators",
    "load_decoder": "decoder",
    "UserError": "errors",
    "RunFailed": "errors",
}
__all__ = [
    "Arrays", "Classifier", "Regressor", "Run", "RunFailed", "Sweep", "UserError", "load_decoder", "load_run", "models",
    "run",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # Late imports keep `eegbench --help` clear of torch.
    if name in _HOMES:
        return getattr(importlib.import_module(f"eegbench.{_HOMES[name]}"), name)
    if name == "models":
        return importlib.import_module("eegbench.models")
    raise AttributeError(f"module 'eegbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
