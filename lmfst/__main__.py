"""`python -m lmfst`."""

from lmfst.cli import main

main()
