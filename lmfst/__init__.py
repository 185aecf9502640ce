"""Language models for speech recognition, compiled to OpenFst graphs.

The names in `__all__` are the public API. Every submodule is internal.
"""

from typing import TYPE_CHECKING

from lmfst.errors import LmfstError
from lmfst.version import VERSION as __version__

__all__ = [
    "Evaluation",
    "Finding",
    "LmfstError",
    "Model",
    "__version__",
    "check",
    "load",
    "mix",
    "train_auto",
    "train_class",
    "train_ngram",
    "train_pcng",
]

if TYPE_CHECKING:
    from lmfst.api import (
        Evaluation,
        Finding,
        Model,
        check,
        load,
        mix,
        train_auto,
        train_class,
        train_ngram,
        train_pcng,
    )
else:

    def __getattr__(name: str) -> object:
        """Import the API on first use, so that `lmfst --help` does not wait for NumPy."""
        if name not in __all__:
            raise AttributeError(f"module 'lmfst' has no attribute {name!r}")
        from lmfst import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__
