"""Hand whole frames to the workers of a dask.distributed cluster."""

import dataclasses
import functools
import uuid
from collections.abc import Iterator, Sequence

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb.cli._messages import reason, say
from sunpy_cledb.cli._recipe import Frame, Outcome, Recipe


def on_cluster(address: str, frames: Sequence[Frame], recipe: Recipe) -> Iterator[tuple[Frame, Outcome]]:
    """Yield each frame as it ends. Workers read and write the files, so no pixels cross the network."""
    try:
        import distributed
    except ImportError:
        raise CledbError("--scheduler needs dask.distributed. Install sunpy_cledb[distributed].") from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CledbError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address."
        ) from error

    with client:
        slots = list(client.nthreads().values())
        if not slots:
            say(f"The scheduler at {address} has no workers yet. Waiting for them.")
        if recipe.threads is None:
            # A frame fills one slot, unless there are slots to spare.
            spare = min(sum(slots) // len(frames), min(slots, default=1))
            recipe = dataclasses.replace(recipe, threads=max(spare, 1))
        run = uuid.uuid4().hex[:8]
        futures = {}
        for index, frame in enumerate(frames):
            # Workers have their own working directories.
            absolute = Frame(tuple(path.absolute() for path in frame.files), frame.output.absolute())
            task = functools.partial(recipe.attempt, absolute)
            futures[client.submit(task, key=f"frame-{run}-{index}")] = frame
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome(error="It killed each worker that tried it. Give the workers more memory.")
            except Exception as error:
                outcome = Outcome(error=f"The cluster did not finish it: {reason(error)}")
            # Dask would redo a finished frame that is still wanted, should its worker die.
            future.release()
            yield futures[future], outcome
