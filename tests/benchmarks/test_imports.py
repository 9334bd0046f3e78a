import pkgutil
from importlib import import_module

import pytest

from tests import benchmarks

#: `fuzz` needs atheris, which the tests do not install.
NAMES = [
    m.name
    for m in pkgutil.iter_modules(benchmarks.__path__)
    if m.name not in ("fuzz", "test_imports")
]


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_still_loads_and_says_what_it_measures(name):
    assert import_module(f"tests.benchmarks.{name}").__doc__
