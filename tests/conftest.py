import os
from pathlib import Path

import pytest

# OpenBLAS rounds otherwise with AVX-512, and the last digit can choose among plans of equal cost. The frozen record was
# made with AVX2. This must be set before NumPy is imported.
if (_processor := Path("/proc/cpuinfo")).exists() and "avx512f" in _processor.read_text():
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")


@pytest.fixture(autouse=True, scope="session")
def _own_policy_cache(tmp_path_factory):
    """No test reads or fills the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TWIN_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
