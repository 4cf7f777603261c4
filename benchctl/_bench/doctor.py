"""The public function `doctor`: checks a bench's software, instruments, commands and wiring."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from benchctl._bench.bundle import read_transcript, replay_findings, write_bundle
from benchctl._bench.checks import BenchChecker
from benchctl._bench.findings import Diagnosis, Finding
from benchctl._settings.load import Settings, load_bench, load_cell, require_limits
from drivers.errors import InputError
from drivers.links.transcript import TranscriptRecorder
from drivers.specs.bench_spec import BenchSpec
from drivers.text import PathLike


def doctor(
    bench: Settings,
    *,
    cell: Settings | None = None,
    pulses: bool = False,
    transcript: PathLike | None = None,
    bundle: PathLike | None = None,
    replay: PathLike | None = None,
) -> Diagnosis:
    """Checks a bench's software, instruments, calibration certificates and wiring.

    Args:
        bench: A bench file or a dictionary of what it would hold.
        cell: The cell in the holder, as a built-in name, a file or a dictionary. Its limits apply
            to the pulses. Without it, narrow limits around the resting voltage are used.
        pulses: Whether to test the discharge and the charge path with a short pulse of at most 1 A
            or C/2, whichever is less. Otherwise no current is sent through the cell.
        transcript: A new file for the SCPI exchange. The default is `doctor-DATE-TIME.log` in the
            working folder.
        bundle: A new file for a bug report, with the transcript, the findings, the bench, the
            software's versions and the measured time of each command. It is JSON, zipped if its
            name ends in `.zip`.
        replay: A saved transcript or bundle. The drivers of the bench's supply and load are then
            run against its replies, and no instrument is touched.

    Returns:
        A `Diagnosis`. A failed check is one of its findings, not an exception.

    Raises:
        InputError: The bench or the cell was refused, `transcript` or `bundle` exists, `replay`
            cannot be read, or the bench is in use.
        BenchFault: The bench could not be connected again for the pulses.
        KeyboardInterrupt: The pulses were interrupted. The bench has been shut down by then.
    """
    return examine(
        bench,
        cell,
        lambda _: pulses,
        lambda _: None,
        transcript=transcript,
        bundle=bundle,
        replay=replay,
    )


def examine(
    bench: Settings,
    cell: Settings | None,
    confirm: Callable[[str], bool],
    show: Callable[[Finding], None],
    *,
    transcript: PathLike | None,
    bundle: PathLike | None,
    replay: PathLike | None,
) -> Diagnosis:
    """Does what `doctor` does, asking `confirm` before pulses and passing findings to `show`."""
    spec, the_cell = load_bench(bench).value, None if cell is None else load_cell(cell).value
    if replay is not None:
        if transcript or bundle:
            raise InputError("A replay talks to no instrument, so it has no transcript to save.")
        return _replay(spec, Path(replay), show)
    if the_cell:
        require_limits(the_cell)
    path = Path(transcript or f"doctor-{datetime.now():%Y%m%d-%H%M%S}.log")
    if transcript:
        _require_new(path, "transcript")
    if bundle:
        _require_new(Path(bundle), "bundle")
        if Path(bundle).resolve() == path.resolve():
            raise InputError("The bundle holds the transcript too. Give the two different names.")
    recorder = TranscriptRecorder()
    checker = BenchChecker(spec, the_cell, recorder.listen, show)
    try:
        voltage_V = checker.check_without_current()
        checker.check_supply_wiring()
        checker.check_certificates()
        checker.check_with_pulses(voltage_V, confirm)
    finally:
        if checker.findings:
            checker.warn_of_drain()
            with path.open("a", encoding="utf-8") as file:
                file.write(recorder.log())
                file.writelines(
                    f"# {f.verdict}: {f.subject}: {f.detail}\n" for f in checker.findings
                )
            if bundle:
                write_bundle(Path(bundle), spec, recorder, checker.findings)
    return Diagnosis(checker.ok, tuple(checker.findings), checker.lead_resistance_ohm, path)


def _require_new(path: Path, noun: str) -> None:
    if path.exists():
        raise InputError(f"{path} exists. Choose another name for the {noun}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}. Choose another place for the {noun}.")


def _replay(spec: BenchSpec, path: Path, show: Callable[[Finding], None]) -> Diagnosis:
    findings = tuple(replay_findings(spec, read_transcript(path)))
    for finding in findings:
        show(finding)
    return Diagnosis(all(each.verdict != "failed" for each in findings), findings, {}, path)
