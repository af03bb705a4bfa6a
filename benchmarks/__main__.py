"""Runs MALM beside its peers, and writes the results into docs/performance.md."""

import argparse
import os
import sys
from math import inf
from pathlib import Path

from . import files
from .parts import PARTS, family
from .programs import ROOT
from .store import Store

UNFINISHED = 3


def _nist_folder(text: str) -> Path:
    if not any(Path(text).glob("*.dat")):
        raise argparse.ArgumentTypeError(f"{text} is not a folder with NIST's .dat files")
    return Path(text)


def _data_folder(text: str) -> Path:
    if not any((Path(text) / suite).is_dir() for suite in files.SUFFIXES):
        raise argparse.ArgumentTypeError(f"{text} holds none of the folders {', '.join(files.SUFFIXES)}")
    return Path(text)


def _parser() -> argparse.ArgumentParser:
    solvers = sorted({name for part in PARTS.values() for s in part.solvers for name in (s, family(s))})
    suites = sorted({suite for part in PARTS.values() for suite in part.suites})
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser("run", help="measure, and store the raw results")
    run.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    run.add_argument("--solvers", nargs="+", choices=solvers, help="pymalm and slsqp include their variants")
    run.add_argument("--suites", nargs="+", choices=suites)
    run.add_argument("--cases", nargs="+", metavar="NAME")
    run.add_argument("--nist", type=_nist_folder, metavar="FOLDER", help="NIST's nonlinear regression files")
    run.add_argument("--data", type=_data_folder, metavar="FOLDER", help=f"holds {', '.join(files.SUFFIXES)}")
    run.add_argument(
        "--keep", choices=("none", "unsolved", "all"), default="none", help="stored results not to run again"
    )
    run.add_argument(
        "--budget",
        type=float,
        default=inf,
        metavar="SECONDS",
        help=f"stop with exit code {UNFINISHED} after the case that passes this time",
    )

    report = commands.add_parser("report", help="rewrite the page's tables and pictures from the raw results")
    report.add_argument("--page", type=Path, default=ROOT / "docs/performance.md")
    report.add_argument("--print", action="store_true", help="print the tables, and change no file")

    for command in (run, report):
        command.add_argument("--results", type=Path, default=ROOT / "build/bench", metavar="FOLDER")
    return parser


def main() -> None:
    args = _parser().parse_args()
    store = Store(args.results)
    # These would hold the peers' OpenBLAS to older kernels. It reads them when NumPy is imported.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    try:
        if args.command == "report":
            from . import report

            print(report.text(store) if args.print else report.rewrite(store, args.page))
        else:
            from .run import run

            if not run(args, store):
                print("The budget is spent. Continue with --keep all.")
                sys.exit(UNFINISHED)
    except ImportError as error:
        sys.exit(f"{error}. Install the benchmarks' packages with: pip install '.[bench]'")
    except (RuntimeError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
