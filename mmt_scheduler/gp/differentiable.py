"""autograd's NumPy, imported at first use."""

import importlib
from typing import Any


class _LateNumPy:
    def __getattr__(self, name: str) -> Any:
        value = getattr(importlib.import_module("autograd.numpy"), name)
        setattr(self, name, value)
        return value


anp = _LateNumPy()
