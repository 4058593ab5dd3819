import warnings

import pytest

from pyinla_lite.errors import InputWarning


@pytest.fixture(autouse=True)
def no_unexpected_warning(tmp_path, monkeypatch):
    """Each test has a folder of its own, and ordinary input must pass without a warning."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        yield
