"""Redraw the results of Zhang et al., "Configuring Intelligent Reflecting Surface with
Performance Guarantees: Optimal Beamforming", with this package's estimator and solvers."""

import json
from collections.abc import Callable
from pathlib import Path

from irshw.errors import InputError
from irshw.files.writing import replacing
from irshw.reproduce.results import Results

TRIALS = 800
MAX_TRIALS = 100_000


def reproduce(
    out: Path,
    *,
    trials: int = TRIALS,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> list[Path]:
    """Write the figures and numbers.json into the folder `out`, and return their paths.

    `trials` is the number of channel draws behind each curve. `progress` is called with the
    trials done and their total.
    """
    from irshw.reproduce.figures import draw_all

    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"the number of trials is {trials}", f"Give from 1 to {MAX_TRIALS}.")
    if seed < 0:
        raise InputError(f"the seed is {seed}", "Give a whole number, 0 or more.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write to {out}: {error.strerror}", "Choose another folder."
        ) from error

    results = Results()
    for trial in range(trials):
        results.run_trial(seed, trial)
        if progress:
            progress(trial + 1, trials)

    numbers = {"trials": trials, "seed": seed, **results.tables(seed)}
    paths = [out / "numbers.json"]
    with replacing(paths[0]) as draft:
        draft.write_text(json.dumps(numbers, indent=1, ensure_ascii=False), encoding="utf-8")
    for name, figure in draw_all(results):
        paths.append(out / f"paper-{name}.png")
        with replacing(paths[-1]) as draft:
            figure.savefig(draft, dpi=100)
    return paths
