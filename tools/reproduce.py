"""Prints every table of docs/benchmarks.md, by running the other tools in turn. It takes hours.

fetch_corpora.py fills the folder of corpora. `benchmark.py --help` names what the others must hold.
"""

import argparse
import subprocess
import sys
from pathlib import Path

FOLDERS = ("corpora", "asr", "formats", "kenlm")
TOOLS = {
    "perplexities": ["{corpora}"],
    "weaknesses": ["{corpora}"],
    "structured_perplexities": ["{corpora}"],
    "error_rates": ["{asr}", "--structured", "{corpora}"],
    "grammar_perplexities": ["{asr}/atis"],
    "understanding": ["{corpora}", "{asr}"],
    "benchmark": [f"{{{name}}}" for name in FOLDERS],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in FOLDERS:
        parser.add_argument(name, type=Path)
    parser.add_argument("--only", nargs="+", choices=list(TOOLS), default=list(TOOLS))
    arguments, failed = parser.parse_args(), []
    for tool in arguments.only:
        print(f"\n## {tool}.py\n", flush=True)
        given = [each.format(**vars(arguments)) for each in TOOLS[tool]]
        if subprocess.call([sys.executable, Path(__file__).with_name(f"{tool}.py"), *given]):
            failed.append(tool)
    sys.exit(f"failed, or missed a target: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
