"""The lpvsets-vehicle command."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from lpvsets import LPVSetsError
from lpvsets_vehicle.paper import START_OFFSET, PaperScenario
from lpvsets_vehicle.report import write_report


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    parser = _Parser(prog="lpvsets-vehicle", description="Lane keeping by tube MPC.")
    paper = parser.add_subparsers(dest="command", required=True).add_parser("paper", help="run the paper's scenario")
    paper.add_argument("--out", required=True, metavar="DIR", help="folder for the trajectory, summary and report")
    paper.add_argument("--seed", type=int, default=0, metavar="N", help="seed of the random p and w (default 0)")
    paper.add_argument("--no-noise", action="store_true", help="set w = 0; p still varies")
    paper.add_argument("--controller", choices=("paper", "robust"), default="paper", help="default: paper")
    paper.add_argument("--offset", type=float, default=START_OFFSET, metavar="M", help="first e_y (default 3.27)")
    arguments = parser.parse_args(argv)
    try:
        run = PaperScenario(arguments.controller).run(
            arguments.seed, noise=not arguments.no_noise, offset=arguments.offset
        )
        write_report(run, arguments.out)
    except LPVSetsError as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"{parser.prog}: error: cannot write to {arguments.out!r}: {error.strerror}", file=sys.stderr)
        return 1
    print(
        "{controller} controller, seed {seed}; invariant set with {facets} facets and {vertices} vertices\n"
        "{steps} steps, {violations} constraint violations, {fallbacks} infeasible steps\n"
        "e_y at the end {final_e_y:.3f} m, RMS over the last 5 s {rms_e_y_last_5_s:.3f} m, "
        "cost {cost:.0f}".format(**run.summary)
    )
    print(f"wrote trajectory.csv, summary.json and report.png to {arguments.out}")
    return 0
