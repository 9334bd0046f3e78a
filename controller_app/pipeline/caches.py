"""Caches of rules and of their pieces. A new plan leaves most paths as they were.

They have room for a large network. A small one would fill that for days with paths that are gone.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

MOST_ENTRIES = 1 << 16
#: In all caches together: what is never worth clearing, and the most for each rule in the switches.
FEW_ENTRIES, ENTRIES_PER_RULE = 5000, 5

Function = TypeVar("Function", bound=Callable[..., Any])

_caches: list[Any] = []


def cached(function: Function) -> Function:
    _caches.append(cache := lru_cache(MOST_ENTRIES)(function))
    return cast(Function, cache)


def trim_caches(rules: int) -> None:
    """Empty them if most of what they hold cannot be of the rules in force."""
    if sum(c.cache_info().currsize for c in _caches) > FEW_ENTRIES + ENTRIES_PER_RULE * rules:
        for cache in _caches:
            cache.cache_clear()
