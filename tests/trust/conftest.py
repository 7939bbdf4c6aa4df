import sys

import pytest


@pytest.fixture(autouse=True)
def new_program(tmp_path, monkeypatch):
    """Each test starts in an empty folder. Calling this forgets the test's modules, as a new command would."""
    usual_path = [entry for entry in sys.path if entry]
    monkeypatch.setattr(sys, "path", list(usual_path))
    monkeypatch.delenv("EEGBENCH_TRUST", raising=False)
    monkeypatch.chdir(tmp_path)

    def forget():
        sys.path[:] = usual_path
        for name in [name for name in sys.modules if name.startswith(("their_", "mine_"))]:
            del sys.modules[name]

    yield forget
    forget()
