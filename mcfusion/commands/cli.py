"""The `mcfusion` command. Each subcommand loads its libraries only when it runs."""

import argparse
import sys
from pathlib import Path

from mcfusion import ScenarioError, __version__

# A sweep's `--seed 7` is short for `--set seed=7`.
_SHORT_SETTINGS = {
    "rules": ("A,B", "fusion rules, by name or as N (default: or,and,majority)"),
    "model": ("NAME", "real 'molecules' (default), or the paper's 'poisson'"),
    "average": ("NAME", "'all' histories (default), or those of the 'paper'"),
    "sequences": ("N", "for the particle check; 0 skips it (default: up to 50000)"),
    "seed": ("N", "for the particle check (default: 0)"),
}


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _parser() -> argparse.ArgumentParser:
    about = "Cooperative detection in molecular communication, after Fang et al."
    parser = argparse.ArgumentParser(prog="mcfusion", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"mcfusion {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, does: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=does, description=does, allow_abbrev=False)

    add = command("figures", "Make the paper's figures and tables, for its system or yours.").add_argument
    add("--scenario", default="paper", metavar="FILE", help="a scenario file (default: the paper's system)")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key, model, average or style; repeat for several",
    )
    add("--only", metavar="4,6", help="figures by number, table3 or scorecard (default: all)")
    add("--out", type=_path, metavar="DIR", help="default: figures, or my-figures if anything is changed")

    add = command("html", "Export static pages.").add_argument
    add("--out", type=_path, default="html", metavar="DIR", help="where to write (default: html)")

    lab = command("lab", "Open the notebooks in JupyterLab.")
    lab.epilog = "Options after DIR, such as --no-browser or --port 8899, go to JupyterLab."
    copy = "copy or update them here, keeping your edits (default: a checkout, or mcfusion-notebooks)"
    lab.add_argument("folder", type=_path, nargs="?", metavar="DIR", help=copy)

    add = command("sweep", "Run a notebook at every point of a grid, and collect the results.").add_argument
    add("file", metavar="FILE", help="a scenario file, or 'paper'")
    values = "A,B,C or lin:START:STOP:COUNT or log:START:STOP:COUNT, with units; repeat for a grid"
    add("--vary", action="append", default=[], metavar="KEY=VALUES", help=values)
    add("--out", type=_path, required=True, metavar="DIR", help="a new folder, or this sweep's, to go on")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="for all points; repeat for several")
    for name, (form, meaning) in _SHORT_SETTINGS.items():
        add(f"--{name}", dest="set", action="append", type=f"{name}={{}}".format, metavar=form, help=meaning)
    add("--notebook", default="13", metavar="NN|FILE", help="a shipped notebook (default: 13), or your own")
    add("--timeout", metavar="TIME", help="give up on a point after this long, such as 90 or 10min")
    add("--workers", metavar="N", help="points to run at once on this machine (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    return parser


def _run(argv: list[str]) -> bool:
    passed_on: list[str] = []
    if argv[:1] == ["lab"] and not {"-h", "--help"} & set(argv):
        # Split by hand, or the 8899 of `--port 8899` would be taken for DIR.
        first = next((i for i, word in enumerate(argv) if word.startswith("-")), len(argv))
        argv, passed_on = argv[:first], argv[first:]
    args = _parser().parse_args(argv)
    if args.command == "figures":
        from mcfusion.commands.figures import make_figures

        return make_figures(args.out, args.scenario, args.set, args.only)
    if args.command == "sweep":
        from mcfusion.commands.sweep.run import run_sweep

        return run_sweep(args)
    if args.command == "html":
        from mcfusion.commands.book import build_book

        build_book(args.out)
    else:
        from mcfusion.commands.lab import open_lab

        open_lab(args.folder, passed_on)
    return True


def main(argv: list[str] | None = None) -> int:
    """Exit with 0 if all went well, 1 if a notebook or the disk failed, 2 for bad input, 130 on Ctrl-C."""
    # On Windows, redirected output has an encoding that lacks most letters.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        return 0 if _run(sys.argv[1:] if argv is None else argv) else 1
    except ScenarioError as error:
        status, message = 2, str(error)
    except OSError as error:
        status, message = 1, f"{error.filename}: {error.strerror}." if error.filename else str(error)
    except KeyboardInterrupt:
        status, message = 130, "interrupted. What is finished is kept; run the same command again."
    print(f"mcfusion: {message}", file=sys.stderr)
    return status
