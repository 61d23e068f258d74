"""`beamee compile`."""

from beamee.cli.console import note, print_field, print_json
from beamee.cli.options import Json
from beamee.workers.threads import preload


def compile(as_json: Json = False) -> None:
    """Compile every solver now, so that no later run has to wait.

    Each fast solver is otherwise compiled on its first use. The compiled code is kept in a cache on
    disk. Run this command when you build an image for a cluster, or before a class.

    Examples:
        # Compile the solvers, and print where the cache is.
        beamee compile
    """
    preload("beamee.compiling")
    from beamee.compiling import STEPS, compile_all

    done = compile_all(lambda number, name: note(f"{number}/{len(STEPS)} Preparing {name}."))
    if as_json:
        print_json(vars(done) | {"folders": [str(folder) for folder in done.folders]})
        return
    print_field("Functions", f"{done.compiled} compiled, {done.found} already in the cache")
    print_field("Time", f"{done.seconds:.1f} s")
    print_field("CPU type", done.cpu)
    print("Cache", *done.folders, sep="\n  ")
