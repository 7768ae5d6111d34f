"""Pickling for objects that build parts of the core on demand."""

import functools
from typing import Any


class CachesCore:
    """What is built in the core is cached, and left out of pickles."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), functools.cached_property)
        }
