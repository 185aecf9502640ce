"""The public API. The command line is a thin layer over it."""

from lmfst.api.model import Model, check, load
from lmfst.api.training import mix, train_auto, train_class, train_ngram, train_pcng
from lmfst.evaluate.checks import Finding
from lmfst.evaluate.perplexity import Evaluation

__all__ = [
    "Evaluation",
    "Finding",
    "Model",
    "check",
    "load",
    "mix",
    "train_auto",
    "train_class",
    "train_ngram",
    "train_pcng",
]
