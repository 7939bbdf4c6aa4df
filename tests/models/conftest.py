import platform

import pytest

from eegbench.models.native import library


@pytest.fixture(params=["native", "torch", "narrow vectors", "middle vectors"])
def backend(request, monkeypatch):
    flags = {"narrow vectors": "", "middle vectors": "-mavx"}
    if request.param in flags and platform.machine() != "x86_64":
        pytest.skip("the flags are x86's")
    if request.param in flags:
        monkeypatch.setenv("EEGBENCH_CFLAGS", flags[request.param])
    monkeypatch.setenv("EEGBENCH_NATIVE", "0" if request.param == "torch" else "1")
    forget_library()
    if request.param != "torch" and not library.compiler():
        pytest.skip("no C compiler")
    assert (library.library() is None) == (request.param == "torch")
    yield
    forget_library()


def forget_library():
    for cached in (library.library, library._function, library.lanes):
        cached.cache_clear()
