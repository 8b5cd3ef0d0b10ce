"""Reproduce one method's figure: python benchmarks/methods.py NAME --data DIR

Each module of method_figures/ prints its table and returns its headline number, a fraction of 1,
which is printed alone on the last line.
"""

import argparse
import importlib
from pathlib import Path

FIGURES = Path(__file__).with_name("method_figures")


def main() -> None:
    names = sorted(path.stem.replace("_", "-") for path in FIGURES.glob("[!_]*.py"))
    parser = argparse.ArgumentParser(description="Reproduce one method's figure.")
    parser.add_argument("name", choices=names)
    parser.add_argument("--data", type=Path, required=True, help="the folder of data sets")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"--data: {arguments.data} is not a folder")
    figure = importlib.import_module(f"method_figures.{arguments.name.replace('-', '_')}")
    try:
        headline = figure.run(arguments.data)
    except FileNotFoundError as error:
        parser.error(f"--data lacks a file that {arguments.name} needs: {error.filename or error}")
    print(f"{headline:.4f}")


if __name__ == "__main__":
    main()
