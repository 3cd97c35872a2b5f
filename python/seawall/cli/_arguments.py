"""The flags of each command."""

import argparse
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import seawall
from seawall import io
from seawall.cli._settings import COMMANDS, GOAL, POINTS, Setting, as_name, flag, is_too_large
from seawall.io._options import suggest

_PURPOSES = {
    "portfolio": "find the portfolio that is best in the worst case",
    "frontier": "find the least risky portfolio for each of a range of returns",
    "backtest": "rebalance through history, seeing only the past",
}
_EPILOG = """\
examples:
  seawall portfolio --demo
  seawall portfolio returns.csv --returns --model cvar --beta 0.95 --json
  seawall portfolio prices.xlsx --prices --model cvar-robust --samples 50000 --upper 0.2
  seawall frontier returns.csv --returns --config mandate.toml --plot frontier.png
  seawall backtest prices.csv --prices --window 104 --every 4 --costs 0.001 -o run.csv
  seawall portfolio --demo --min-return 0.08 --annual --report portfolio.html

exit codes:
  0 done, 2 wrong flags, 3 bad input or output, 4 infeasible, 5 unbounded, 6 not solved,
  7 an extra is missing, 8 out of memory, 130 interrupted, 141 closed pipe"""
_FORMATS = {".json": "json", ".csv": "csv", ".txt": "text"}
_PICTURES = (".png", ".svg", ".pdf")
_PAGES = (".html", ".htm")
_SAMPLE = Path(__file__).with_name("synthetic_returns.csv")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, epilog=_EPILOG, formatter_class=layout, allow_abbrev=False)
        # Left alone, argparse takes -1e-3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(?:\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\nSee '{self.prog} --help'.\n")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="seawall", description="Portfolios that are best in the worst case.")
    version = f"seawall {seawall.__version__} ({seawall.kernels.isa()} kernels)"
    parser.add_argument("--version", action="version", version=version)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _PURPOSES.items():
        fund = " | --config FUND.toml" if name == "portfolio" else ""
        usage = f"seawall {name} (FILE --returns | FILE --prices | --demo{fund}) [options]"
        _add_flags(
            subparsers.add_parser(name, help=purpose, description=purpose, usage=usage), name
        )
    arguments, unknown = parser.parse_known_args(argv)
    command = subparsers.choices[arguments.command]
    if unknown:
        word = next((word for word in unknown if word.startswith("-")), unknown[0])
        hint = suggest(word.partition("=")[0], map(flag, [*vars(arguments), "returns", "prices"]))
        command.error(f"there is no argument {word!r}{hint}")
    _complete(arguments, command)
    return arguments


def _add_flags(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("input")
    group.add_argument(
        "file",
        nargs="*",
        metavar="FILE",
        help="CSV, TSV, Excel, Parquet or .npy; several files or a folder are joined by date",
    )
    kinds = group.add_mutually_exclusive_group()
    for kind in ("returns", "prices"):
        kinds.add_argument(
            flag(kind), dest="kind", action="store_const", const=kind, help=f"FILE holds {kind}"
        )
    group.add_argument("--demo", action="store_true", help="use the bundled synthetic returns")
    if command == "backtest":
        group.add_argument(
            "--benchmark", metavar="COLUMN", help="compare with this column, which is not held"
        )
    group.add_argument("--config", metavar="TOML", help="settings, constraints and rival scenarios")

    for title, settings in COMMANDS[command].items():
        group = parser.add_argument_group(title)
        exclusive = group.add_mutually_exclusive_group() if settings[0] in GOAL + POINTS else group
        for setting in settings:
            target = exclusive if setting in GOAL + POINTS else group
            target.add_argument(flag(setting.name), **_keywords(setting, float))

    group = parser.add_argument_group("output")
    formats = group.add_mutually_exclusive_group()
    for name in ("json", "csv"):
        formats.add_argument(
            flag(name), dest="format", action="store_const", const=name, help=f"give {name.upper()}"
        )
    group.add_argument("-o", "--output", metavar="PATH", help="write a .json, .csv or .txt file")
    group.add_argument("--plot", metavar="PATH", help="draw a .png, .svg or .pdf file")
    group.add_argument("--report", metavar="PATH", help="write a self-contained .html page")
    group.add_argument("--progress", action="store_true", help="show a progress bar")
    if command == "portfolio":
        group.add_argument("--trades", metavar="PATH", help="write the trade list as a .csv file")
        group.add_argument("--verbose", action="store_true", help="log the solver's rounds")

    group = parser.add_argument_group("reading the file (each is inferred where the file shows it)")
    for option in io.OPTIONS:
        setting = Setting(option.name, option.type, option.help, option.choices)
        group.add_argument(option.flag, **_keywords(setting, str))


def _keywords(setting: Setting, item: type) -> dict[str, Any]:
    if setting.type is bool:
        return {"action": argparse.BooleanOptionalAction, "help": setting.help}
    if setting.type is int and setting.choices:
        text = f"{setting.help} {', '.join(setting.choices)}"
        return {"type": partial(_count_or_word, setting.choices), "metavar": "N", "help": text}
    kind = item if setting.type is list else setting.type
    choices = f": {' or '.join(setting.choices)}" if len(setting.choices) == 2 else ""
    return {
        "type": {int: whole_number, float: number}.get(kind, as_name if setting.choices else str),
        "nargs": "+" if setting.type is list else None,
        "choices": setting.choices or None,
        "metavar": {int: "N", float: "X"}.get(kind, "NAME" if setting.choices else "TEXT"),
        "help": setting.help + (choices or f": {', '.join(setting.choices)}".rstrip(": ")),
    }


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.05") from None
    if is_too_large(value):
        raise argparse.ArgumentTypeError(f"{text} is too large; for no bound, use inf")
    return value


def whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number such as 500") from None


def _count_or_word(words: tuple[str, ...], text: str) -> int | str:
    try:
        return as_name(text) if as_name(text) in words else int(text)
    except ValueError:
        wanted = f"a whole number or one of {', '.join(words)}"
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}") from None


def _complete(arguments: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
    if arguments.demo:
        if arguments.file or arguments.kind == "prices":
            parser.error("--demo takes the place of FILE, and holds returns")
        arguments.file, arguments.kind = [_SAMPLE], "returns"
    may_be_fund = arguments.command == "portfolio" and arguments.config and not arguments.kind
    if not arguments.file and not may_be_fund:
        parser.error("give a FILE, before any flag that takes a list, or use --demo")
    if arguments.file and arguments.kind is None:
        parser.error("say what the file holds, with --returns or --prices")
    if arguments.output == "-":
        arguments.output = None
    if arguments.output is not None:
        implied = _FORMATS.get(Path(arguments.output).suffix.lower())
        if implied and arguments.format not in (None, implied):
            parser.error(f"--{arguments.format} contradicts the name {arguments.output!r}")
        arguments.format = arguments.format or implied
        if arguments.format is None:
            parser.error("--output must end in .json, .csv or .txt, or come with --json or --csv")
    trades = vars(arguments).setdefault("trades", None)
    if trades is not None and Path(trades).suffix.lower() != ".csv":
        parser.error("--trades must end in .csv")
    if arguments.plot is not None and Path(arguments.plot).suffix.lower() not in _PICTURES:
        parser.error("--plot must end in .png, .svg or .pdf")
    if arguments.report is not None and Path(arguments.report).suffix.lower() not in _PAGES:
        parser.error("--report must end in .html")
