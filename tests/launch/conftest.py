import pytest

from eegbench.launch.composing import plain_config
from eegbench.launch.hydra_start import launch


@pytest.fixture
def composed(tmp_path, monkeypatch):
    """Gives the config of each job of a command, and trains nothing. Files are written as `name=text`."""
    monkeypatch.chdir(tmp_path)

    def compose(*words, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        configs = []
        launch([*words, f"home={tmp_path / 'home'}"], lambda config: configs.append(plain_config(config)), print)
        return configs

    return compose
