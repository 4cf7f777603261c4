"""`batch`: analysis, fit and report for many files.

`inputs` finds the files, and `store` knows which are already done. `local_workers` or
`dask_workers` hands the others to worker processes, which run `work` and return the outputs as
bytes. Only the calling process writes to the output folder.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from analysis.batch import dask_workers, local_workers
from analysis.batch.inputs import find_files
from analysis.batch.results import BatchResult, FileResult
from analysis.batch.store import ResultStore
from analysis.batch.task import BatchOptions
from analysis.presentation.cycle_curves import check_chosen
from analysis.readers.tables.options import ColumnsOption, UnitsOption
from analysis.uncertainty.coverage import DEFAULT_COVERAGE, check_coverage
from analysis.uncertainty.stated_accuracy import AccuracyOption
from drivers.errors import InputError
from drivers.text import PathLike


def batch(
    *sources: PathLike,
    output: PathLike,
    fit: str | None = None,
    rc: int | None = None,
    effects: str | None = None,
    reports: bool = True,
    redo: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout_s: float | None = None,
    capacity_Ah: float | None = None,
    soc: float | None = None,
    current_A: float | None = None,
    accuracy: AccuracyOption = None,
    coverage: float = DEFAULT_COVERAGE,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    sign: str | None = None,
    mass_g: float | None = None,
    cycles: Sequence[int] | None = None,
    progress: Callable[[FileResult, int, int], None] | None = None,
) -> BatchResult:
    """Analyzes many files, and writes each file's results and a comparison into one folder.

    A file is skipped if its content, the options and benchctl's version are as in an earlier
    batch, and its outputs are all there. A bad file raises nothing: see `BatchResult.failed`.

    Args:
        *sources: Files, folders (with their subfolders) and patterns such as "data/*.csv".
        output: The folder for the results.
        fit: The kind of model to fit to each recording, such as "thevenin". Spectra always get
            the default "zarc" fit.
        rc: The number of RC pairs, 1 to 3. Only with `fit="thevenin"`.
        effects: The optional effects to fit, as in `fit`. Only with `fit="thevenin"`.
        reports: Whether to write an HTML report for each file.
        redo: Whether to process every file, even those that would be skipped.
        jobs: The number of worker processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, as in "tcp://HOST:8786", in place of `jobs`.
        timeout_s: The time after which a file is given up and listed as failed, in s. The
            default is 600 s plus 30 s for each MB, and six times that with `fit`.
        capacity_Ah: The capacity that SOC refers to, in Ah, as in `analyze`.
        soc: The SOC at the start of each recording, from 0 to 1.
        current_A: The discharge current, in A, of datasheet curves that state none.
        accuracy: The instruments' limits of error, for files that state none, as in
            "voltage=0.02%+1mV,current=0.05%of10A" or a mapping.
        coverage: The coverage probability of the uncertainties, as in 0.99 or 99.
        columns: Which column holds which quantity, as in "time=1,current=2" or a mapping.
        units: The columns' units, as in "time=min,current=mA" or a mapping.
        sign: The files' sign convention for current: "charge-positive" or "discharge-positive".
        mass_g: The mass of each cell for mAh/g and Wh/kg, in grams.
        cycles: The numbers of the cycles whose voltage and dQ/dV are plotted, at most 12. The
            default is five that are spread over the test.
        progress: A function that is called after each file with its result, the number of
            files so far and the total.

    Returns:
        The result of every file, in the order of the sources.

    Raises:
        InputError: An option is invalid, a source matches nothing, the comparison cannot be
            saved, or the Dask cluster cannot be used.
    """
    reading: dict[str, Any] = {"columns": columns, "units": units, "sign": sign}
    reading |= {"current_A": current_A, "accuracy": accuracy}
    options = BatchOptions(
        reading,
        capacity_Ah,
        soc,
        check_coverage(coverage),
        fit,
        rc,
        effects,
        reports,
        mass_g,
        check_chosen(cycles),
    )
    options.check()
    if jobs is not None and scheduler is not None:
        raise InputError("A cluster has its own workers. Leave out either --jobs or --scheduler.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}.")
    if timeout_s is not None and not timeout_s > 0:
        raise InputError(f"--timeout must be a number of seconds above 0, not {timeout_s:g}.")
    files = find_files(sources)
    store, results = ResultStore(Path(output), files, options), dict[Path, FileResult]()

    def record_result(result: FileResult) -> None:
        results[result.file] = result
        if progress:
            progress(result, len(results), len(files))

    for file in () if redo else files:
        if earlier := store.load_if_up_to_date(file):
            record_result(earlier)
    waiting = [file for file in files if file not in results]
    task_results = (
        local_workers.work_through(waiting, options, jobs, timeout_s)
        if scheduler is None
        else dask_workers.work_through(waiting, options, scheduler, timeout_s)
    )
    with closing(task_results):
        for file, task_result in task_results:
            record_result(store.save(file, task_result))
    result = BatchResult(Path(output), tuple(results[file] for file in files))
    store.write_comparison(result)
    return result
