"""`jaxfourier warm`."""

import time

from . import output, parsing
from .flags import flag, with_groups
from .options import CONTRACTS, MODEL
from .terminal import progress

_WORK = "What to compile"


@with_groups
def warm(
    model: list[str] | None = flag(
        MODEL, "NAME,...", "Models, as for `price`. The default is heston,bates.", "--model", "-m"
    ),
    contract: list[str] | None = flag(
        CONTRACTS,
        "NAME,...",
        "Contracts, as a book names them: american, barrier, 'geometric asian' and so on. The "
        "default is european.",
    ),
    greeks: bool = flag(_WORK, None, "Their Greeks too.", "--greeks/--no-greeks", default=True),
    calibrate: bool = flag(_WORK, None, "Each model's fit too.", "--calibrate", default=False),
    float32: bool = flag(_WORK, None, "For JAX without x64.", "--float32", default=False),
) -> None:
    """Compile ahead and store the programs, so that a service answers at full speed at once."""
    with progress("Compiling") as advance:
        from ..core.settings import enable_x64
        from ..runtime import store
        from ..runtime.program import compiling
        from .warm_jobs import jobs_for

        if (folder := store.folder()) is None:
            raise ValueError(
                "there is no store to keep programs in. Set JAXFOURIER_CACHE to a folder that "
                "only you can write to"
            )
        models = parsing.items(model) or ["heston", "bates"]
        contracts, lines = parsing.items(contract) or ["european"], []
        with enable_x64(not float32), compiling("always"):
            jobs = jobs_for(models, contracts, greeks=greeks, fits=calibrate)
            for done, (name, job) in enumerate(jobs.items()):
                advance(done, len(jobs))
                began = time.perf_counter()
                job()
                lines.append(f"{time.perf_counter() - began:6.1f} s  {name}")
    output.write("\n".join([*lines, f"The programs are in {folder}", ""]), None)
