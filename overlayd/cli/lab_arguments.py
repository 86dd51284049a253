"""The arguments of `overlayd lab`. Each experiment is one function, listed in `add_lab`."""

from pathlib import Path
from typing import TYPE_CHECKING

from overlayd.cli.arguments import SUMMARIES, Parser, command

if TYPE_CHECKING:
    from overlayd.cli.arguments import Commands


def add_lab(commands: "Commands") -> None:
    lab = commands.add_parser("lab", help="run an experiment")
    experiments = lab.add_subparsers(required=True, metavar="EXPERIMENT", parser_class=Parser)
    _routes(experiments)
    _faults(experiments)


def _routes(experiments: "Commands") -> None:
    about = "compare routing strategies on one workload"
    parser = command(experiments, "routes", "lab_routes:run", about, node=False)
    add = parser.add_argument
    add("--routes", metavar="A,B", help="names to compare (default: flood,guided,direct)")
    add("--readers", metavar="A,B", help="of doctor, researcher, anonymous (default: first two)")
    add("--repeats", metavar="N", type=int, help="queries for each row (default: 10)")
    add("--top", metavar="K", type=int, help="hits for each query, or 0 for all (default: 10)")
    add("--vary", metavar="KEY=A,B", help="run once for each value, as in servers=10,100")
    add("--html", metavar="FILE", type=Path, help="write a page with plots")
    _scenario(parser)


def _faults(experiments: "Commands") -> None:
    about = "check every answer under seeded schedules of faults"
    parser = command(experiments, "faults", "lab_faults:run", about, node=False)
    add = parser.add_argument
    add("--schedules", metavar="N", type=int, help="from --seed upwards (default: 20, or 1)")
    add("--faults", metavar="A,B", help="the kinds to draw from (default: all)")
    add("--trace", action="store_true", help="print every fault and answer")
    _scenario(parser)


def _scenario(parser: Parser) -> None:
    add = parser.add_argument
    add("--backend", choices=("sim", "real"), default="sim", help="simulation, or real processes")
    add("--strategy", metavar="FILE.py", action="append", default=[], help="add a route of yours")
    add("--json", action="store_true", help="print the results as JSON")
    add = parser.add_argument_group("workload", "Flags override the scenario file.").add_argument
    add("--scenario", metavar="FILE", type=Path, help="a TOML file, as in config/")
    add("--seed", metavar="N", type=int)
    add("--servers", metavar="N", type=int)
    add("--pods", metavar="N", type=int, help="for each server, on average")
    add("--files", metavar="N", type=int, help="for each pod, on average; with pareto, at most")
    add("--words", metavar="N", type=int, help="for each file, on average")
    add("--access", metavar="SHARE", type=float, help="of pods, open to the researcher")
    add("--public", metavar="SHARE", type=float, help="of files, open to anyone")
    add("--doctors", metavar="N", type=int, help="each file is open to one of them")
    skews = ("uniform", "zipf", "pareto")
    add("--skew", choices=skews, help="of files over pods")
    add("--server-skew", choices=skews, help="of pods over servers")
    add("--frequencies", metavar="A,B", help="for each query word, the share of files with it")
    add("--topology", choices=("auto", "ring", "line", "star"))
    add("--summary", choices=SUMMARIES)
    add("--delay", metavar="MS", type=float, help="one way, on an average link")
    add("--loss", metavar="SHARE", type=float, help="of packets, on every link")
    add("--bandwidth", metavar="MBIT/S", type=float, help="of each link, or 0 for no limit")
