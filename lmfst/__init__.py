"""Language models for speech recognition, compiled to OpenFst graphs.

The names in `__all__` are the public API. Every submodule is internal.
"""

from importlib import import_module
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
    from lmfst.api.model import Model, check, load
    from lmfst.api.training import mix, train_auto, train_class, train_ngram, train_pcng
    from lmfst.evaluate.checks import Finding
    from lmfst.evaluate.perplexity import Evaluation
else:

    def __getattr__(name: str) -> object:
        """Import the API on first use, so that `lmfst --help` does not wait for NumPy."""
        if name not in __all__:
            raise AttributeError(f"module 'lmfst' has no attribute {name!r}")
        trains = name == "mix" or name.startswith("train_")
        return getattr(import_module(f"lmfst.api.{'training' if trains else 'model'}"), name)

    def __dir__() -> list[str]:
        return __all__
