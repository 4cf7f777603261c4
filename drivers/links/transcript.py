"""The SCPI exchange with a bench, as recorded by `doctor`, and the command times that it shows."""

import re
import statistics
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from drivers.schema import NonNegative, Schema

_LOG_LINE = re.compile(r"(\d\d):(\d\d):(\d\d\.\d+) (.+?) ([<>!])(?: (.*))?")


class TranscriptLine(Schema):
    """One line that was sent (">") or received ("<"), or an exchange that failed ("!")."""

    time_s: NonNegative
    instrument: str
    mark: Literal[">", "<", "!"]
    text: str


class TranscriptRecorder:
    """Collects the lines that pass over a bench's links. `listen` is the sessions' listener."""

    def __init__(self) -> None:
        self.lines: list[TranscriptLine] = []
        self.started = datetime.now()
        self._origin_s = time.perf_counter()

    def listen(self, name: str, mark: str, text: str) -> None:
        time_s = round(time.perf_counter() - self._origin_s, 6)
        fields = {"time_s": time_s, "instrument": name, "mark": mark, "text": text}
        self.lines.append(TranscriptLine.model_validate(fields))

    def log(self) -> str:
        """Returns the lines as text, each with its time of day."""
        return "".join(
            f"{self.started + timedelta(seconds=line.time_s):%H:%M:%S.%f}"[:-3]
            + f" {line.instrument} {line.mark} {line.text}\n"
            for line in self.lines
        )


def parse_log(text: str) -> list[TranscriptLine]:
    """Reads what `TranscriptRecorder.log` wrote, and passes over all other lines."""
    matches = filter(None, (_LOG_LINE.fullmatch(line.strip()) for line in text.splitlines()))
    return [
        TranscriptLine.model_validate(
            {
                "time_s": 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]),
                "instrument": found[4],
                "mark": found[5],
                "text": found[6] or "",
            }
        )
        for found in matches
    ]


@dataclass(frozen=True)
class CommandTime:
    """How long one instrument took over one command, without regard to its argument."""

    instrument: str
    command: str
    count: int
    median_s: float
    max_s: float


def command_times(lines: Iterable[TranscriptLine]) -> list[CommandTime]:
    """Measures the time from each command to the instrument's next reply.

    A setting has no reply, so its time includes the query that follows it. Any pause between
    commands is included too. An exchange that failed is left out.
    """
    waiting: dict[str, list[TranscriptLine]] = defaultdict(list)
    times_s: dict[tuple[str, str], list[float]] = defaultdict(list)
    for line in lines:
        if line.mark == ">":
            waiting[line.instrument].append(line)
            continue
        sent = waiting.pop(line.instrument, [])
        if line.mark == "<" and sent:  # only the first has not had to wait for another
            header = sent[0].text.partition(" ")[0]
            times_s[line.instrument, header].append(line.time_s - sent[0].time_s)
    return [
        CommandTime(*key, len(each), round(statistics.median(each), 4), round(max(each), 4))
        for key, each in sorted(times_s.items())
    ]
