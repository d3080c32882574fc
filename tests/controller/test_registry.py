"""Each method is one entry of the registry."""

import pytest

from controller import registry
from controller.interface import Options
from controller.store.policy import Policy


@pytest.mark.parametrize("method", registry.METHODS, ids=lambda method: method.name)
def test_an_entry_names_code_that_is_there(method):
    assert isinstance(method.checked_options({}), Options)
    assert bool(method.build) != bool(method.train) == bool(method.policy)
    assert all(callable(registry.code(each)) for each in (method.build, method.train, method.train_with_bounds) if each)
    if method.train:
        assert issubclass(registry.code(method.policy), Policy)
        assert registry.BUILT_IN[method.controller].train


def test_no_name_is_taken_twice():
    assert len({method.name for method in registry.METHODS}) == len(registry.METHODS)
