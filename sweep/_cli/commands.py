"""The commands. Each imports what it needs when it is called."""

import contextlib
import tomllib
from argparse import Namespace
from collections.abc import Container, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep import _resources
from sweep._errors import InputError, SweepError, suggestion
from sweep._paths import command as typed
from sweep._paths import local

if TYPE_CHECKING:
    import xarray as xr

    from sweep._layers.layer import Command


def _pairs(assignments: list[str], option: str, as_text: Container[str] = ()) -> Iterator[tuple[str, Any]]:
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise InputError(f"{option} {assignment}: expected NAME=VALUE")
        value: Any = text
        with contextlib.suppress(ValueError):
            value = float(text)
        with contextlib.suppress(ValueError, RecursionError):
            value = tomllib.loads(f"value = {text}")["value"]
        yield name, text if name in as_text else value


def overrides(assignments: list[str]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for name, value in _pairs(assignments, "--set"):
        section, _, key = name.rpartition(".")
        content.setdefault(section or "parameters", {})[key] = value
    return content


def _output(arguments: Namespace, suffix: str) -> Path:
    return local(arguments.output or Path(arguments.subject).resolve().stem + suffix)


def _launch(arguments: Namespace, backend: str, command: "Command") -> None:
    from sweep import _api
    from sweep._cli.advice import advice, to_finish
    from sweep._cli.info import layer_summaries, summary
    from sweep._cluster.connect import Request
    from sweep._cluster.progress import Reporter
    from sweep._layers.revisions import older_results
    from sweep._pipeline import Options, Pipeline
    from sweep._store.store import Store

    sweep, reporter = _api.load(arguments.subject, overrides(arguments.set)), Reporter(not arguments.quiet)
    request = Request(backend, arguments.workers, arguments.scheduler, None, sweep.slurm)
    output, pipeline = _output(arguments, ".zarr"), Pipeline(sweep, command)
    try:
        pipeline.run(output, request, reporter, Options(arguments.overwrite, arguments.reuse, arguments.verify))
    except KeyboardInterrupt as interruption:
        is_spent = arguments.overwrite and pipeline.has_replaced
        words = [x for x in arguments.words if not (is_spent and len(x) > 3 and "--overwrite".startswith(x))]
        advice_on_flag = ", without --overwrite" if is_spent else ""
        interruption.add_note(
            f". Finished blocks are kept; run the same command again to resume{advice_on_flag}:\n  {typed(*words)}"
        )
        raise
    if not arguments.quiet:
        store = Store.open(output)
        print(f"{output}: {summary(store, 'regime' if command == 'run' else 'theory_status')}")
        if command == "run":
            for line in (*advice(store), *layer_summaries(store, [command])):
                print(line)
        for line in (*older_results(store), *to_finish(store)):
            print(line)


def run_command(arguments: Namespace) -> None:
    _launch(arguments, arguments.backend, "run")


def theory_command(arguments: Namespace) -> None:
    _launch(arguments, "cpu", "theory")


def _selected(arguments: Namespace) -> "xr.Dataset":
    from sweep import _single
    from sweep._reading.section import Place

    dataset = _single.open_dataset(arguments.subject)
    labels = dataset.attrs.get("labels", "").split()
    pairs = _pairs(arguments.sel, "--sel", labels)
    return _single.select(dataset, {name: x if name in labels else Place("--sel", name).number(x) for name, x in pairs})


def plot_command(arguments: Namespace) -> None:
    output = _output(arguments, ".png")
    chosen = {name: getattr(arguments, name) for name in ("title", "figsize", "dpi", "swap", "clim", "observed")}
    _selected(arguments).sweep.plot(arguments.kind, var=arguments.var, output=output, **chosen)
    print(output)


def report_command(arguments: Namespace) -> None:
    print(_selected(arguments).sweep.report(_output(arguments, ".html")))


def export_command(arguments: Namespace) -> None:
    from sweep._analysis.saving import spare_other_table

    dataset, output = _selected(arguments), _output(arguments, ".csv")
    if not arguments.output:
        spare_other_table(output, dataset)
    print(dataset.sweep.export(output, table=arguments.table))


def info_command(arguments: Namespace) -> None:
    from sweep._cli.info import describe
    from sweep._store import damage, provenance
    from sweep._store.store import Store

    store = Store.open(arguments.subject)
    provenance.check_format(store.attrs, store.path)
    if found := list(damage.find(store, thorough=arguments.verify)):
        print("\n".join(f"damaged: {piece}" for piece in found), flush=True)
        mend = typed("run" if "regime" in store else "theory", store.path, "-o", store.path, "--verify")
        raise SweepError(f"{store.path}: {len(found):,} file(s) are damaged or missing; to mend them: {mend}")
    print("\n".join(describe(store)))
    if arguments.verify:
        is_checked = all(store[name].has_checksums for name in store.names())
        limit = "" if is_checked else "; format 1 has no checksums, so a changed digit would not show"
        print(f"verified: nothing is damaged{limit}")


def models_command(arguments: Namespace) -> None:
    names = _resources.gallery()
    if arguments.subject is None:
        for name in names:
            description = tomllib.loads((_resources.MODELS / f"{name}.toml").read_text("utf-8"))["description"]
            print(f"{name:{max(map(len, names))}}  {description}")
    elif arguments.subject in names:
        folder = _resources.SWEEPS if arguments.sweep else _resources.MODELS
        print((folder / f"{arguments.subject}.toml").read_text("utf-8"), end="")
    else:
        raise InputError(f"the gallery has no model '{arguments.subject}'{suggestion(arguments.subject, names)}")


def check_command(arguments: Namespace) -> None:
    from sweep._cli.check import describe
    from sweep._store.replacing import recover

    recover(Path(arguments.subject))
    print("\n".join(describe(arguments.subject, overrides(arguments.set))))


def compile_command(arguments: Namespace) -> None:
    from sweep._cli.hardware import compile_report

    print("\n".join(compile_report(arguments.subject, arguments.arch, arguments.precision)))


def doctor_command(arguments: Namespace) -> None:
    from sweep._cli.hardware import examine

    for line in examine():
        print(line, flush=True)
