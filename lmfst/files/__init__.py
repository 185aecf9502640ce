"""Every input is opened here (compression, encoding, line ends), and every output written."""

from lmfst.files.decoding import Chunk, Encoding
from lmfst.files.reading import Input, PathLike, open_input
from lmfst.files.writing import Outputs, check_writable, content_suffix

__all__ = [
    "Chunk",
    "Encoding",
    "Input",
    "Outputs",
    "PathLike",
    "check_writable",
    "content_suffix",
    "open_input",
]
