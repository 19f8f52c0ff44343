"""The arguments of the `sweep` command, and its exit status: 0 done, 2 bad input, 1 any other failure."""

import argparse
import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from sweep._analysis import KINDS, TABLES
from sweep._errors import InputError, SweepError
from sweep._version import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sweep", description="Map the dynamics of physiologically structured population models."
    )
    parser.add_argument("--version", action="version", version=f"pspm-sweep {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, subject: str = "", about: str = "", **options: Any) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if subject:
            added.add_argument("subject", metavar=subject, help=about, **options)
        return added

    sweep_file = ("SWEEP.toml", "a sweep file, the name of a ready sweep, or a store to repeat")
    run = command("run", "run a sweep; run again, it finishes an interrupted one", *sweep_file)
    theory = command("theory", "R0, steady states and their stability on the points of a sweep", *sweep_file)
    plot = command("plot", "draw the picture that suits a store", "OUT.zarr")
    report = command("report", "write one HTML page to explore a store", "OUT.zarr")
    export = command("export", "write a store as tidy CSV or as NetCDF", "OUT.zarr")
    info = command("info", "progress, counts by regime, failures and provenance of a store", "OUT.zarr")
    models = command("models", "list the gallery, or print one model file", "NAME", nargs="?")
    check = command("check", "validate a model or sweep; state points, memory and disk", "FILE.toml")
    build = command("compile", "compile the CUDA kernel with no GPU", "MODEL", "a gallery name or a model file")
    command("doctor", "say which back ends work here, and compare GPU with CPU")

    run.add_argument("--backend", choices=("auto", "cpu", "cuda"), default="auto")
    for launcher in (run, theory):
        launcher.add_argument("-o", "--output", metavar="OUT.zarr", help="default: the sweep's name, in this folder")
        launcher.add_argument("--workers", type=int, metavar="N", help="threads, or GPUs, to use here (default: all)")
        launcher.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler's address or scheduler file")
        launcher.add_argument("--overwrite", action="store_true", help="replace the store instead of resuming it")
        launcher.add_argument("--reuse", metavar="OLD.zarr", help="take the cells that this store has decided")
        launcher.add_argument("--verify", action="store_true", help="read all of the store, and mend what is damaged")
        launcher.add_argument("-q", "--quiet", action="store_true", help="report errors only")
    for reader in (run, theory, check):
        reader.add_argument(
            "--set", action="append", default=[], metavar="NAME=VALUE",
            help="fix a parameter, or set any key, as in run.duration=500; may be repeated",
        )  # fmt: skip
    plot.add_argument("-o", "--output", metavar="FIGURE.png", help="a .png, .pdf or .svg file")
    plot.add_argument("--kind", choices=KINDS, default="auto")
    plot.add_argument("--var", metavar="NAME", help="the outputs or state to show, or any variable to map")
    plot.add_argument("--title", metavar="TEXT", help='in place of the description; "" for none')
    plot.add_argument("--figsize", type=float, nargs=2, metavar=("WIDTH", "HEIGHT"), help="in inches")
    plot.add_argument("--dpi", type=float, metavar="N", help="dots per inch")
    plot.add_argument("--swap", action="store_true", help="exchange the two axes")
    plot.add_argument("--clim", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the ends of the colour scale")
    plot.add_argument(
        "--observed", metavar="FILE.csv",
        help="points to lay over the figure, with columns named like its axes, and optionally `site` or `label`",
    )  # fmt: skip
    report.add_argument("-o", "--output", metavar="PAGE.html")
    export.add_argument("-o", "--output", metavar="FILE", help="a .csv or .nc file")
    export.add_argument("--table", choices=TABLES, default="points", help="what a CSV holds")
    for viewer in (plot, report, export):
        viewer.add_argument(
            "--sel", action="append", default=[], metavar="NAME=VALUE", help="take the nearest cells; may be repeated"
        )
    info.add_argument("--verify", action="store_true", help="read everything, and name what is damaged or missing")
    models.add_argument("--sweep", action="store_true", help="print the model's ready sweep instead")
    build.add_argument("--arch", default="sm_80", help="the GPU's architecture (default: sm_80)")
    build.add_argument("--precision", choices=("double", "single"), default="double")
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def execute(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    arguments.words = list(sys.argv[1:] if argv is None else argv)
    try:
        from sweep._cli import commands

        getattr(commands, f"{arguments.command}_command")(arguments)
    except KeyboardInterrupt as interruption:
        print(f"\ninterrupted{''.join(getattr(interruption, '__notes__', []))}", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (SweepError, OSError, MemoryError) as error:
        print(f"error: {error or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def main() -> NoReturn:
    # No command needs linear algebra, and the idle threads of its library would spin beside the kernels.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(500_000)  # imports make few cycles and many objects
    warnings.showwarning = _show_warning
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = execute()
    gc.freeze()  # spares the exit a last sweep over every imported object
    sys.exit(status)
