"""A set of instruments, and the one way to make them safe."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait

from drivers.bench_spec import BenchSpec
from drivers.clock import Clock
from drivers.instruments import CurrentPath, Load, Relays, Source, Supply
from drivers.sampler import Sampler
from drivers.scpi import ScpiLoad, ScpiSupply
from drivers.session import Link, Listener

SHUTDOWN_DEADLINE_S = 4.0


class Bench:
    def __init__(
        self,
        spec: BenchSpec,
        clock: Clock,
        supply_link: Link,
        load_link: Link,
        sampler: Sampler,
        relays: Relays,
        listener: Listener | None = None,
    ) -> None:
        self.spec = spec
        self.clock = clock
        self.sampler = sampler
        self.relays = relays
        self.link_troubles: deque[str] = deque(maxlen=100)
        """Exchanges that failed and were tried again, for the run's event log."""

        def listen(name: str, mark: str, text: str) -> None:
            if mark == "!":
                self.link_troubles.append(f"{name}: {text}")
            if listener:
                listener(name, mark, text)

        self.supply: Supply = ScpiSupply(
            spec.supply.profile, supply_link, output=spec.supply.output, listener=listen
        )
        self.load: Load = ScpiLoad(
            spec.load.profile, load_link, output=spec.load.output, listener=listen
        )

    def source(self, path: CurrentPath) -> Source:
        return self.supply if path == "charge" else self.load

    def connect(self) -> None:
        """Leaves everything identified, off and open. The relays come first."""
        self.relays.connect()
        self.load.connect()
        self.supply.connect()

    def identities(self) -> dict[str, str]:
        return {
            "supply": self.supply.identity,
            "load": self.load.identity,
            "daq": self.sampler.identity,
            "relays": self.relays.identity,
        }

    def make_safe(self) -> dict[str, str]:
        """Opens the relays and switches off, each part on its own and all under one deadline.

        Returns what went wrong with each part that could not be confirmed safe.
        """
        return self._all_at_once(
            {
                "relays": self.relays.shut_down,
                "load": self.load.shut_down,
                "supply": self.supply.shut_down,
            },
            SHUTDOWN_DEADLINE_S,
        )

    def close(self) -> None:
        self._all_at_once(
            {
                "daq": self.sampler.close,
                "relays": self.relays.close,
                "load": self.load.close,
                "supply": self.supply.close,
            },
            1.0,
        )

    def _all_at_once(
        self, tasks: dict[str, Callable[[], None]], deadline_s: float
    ) -> dict[str, str]:
        futures: dict[str, Future[None]] = {
            name: self.clock.start(task) for name, task in tasks.items()
        }
        wait(futures.values(), deadline_s)
        problems = {}
        for name, future in futures.items():
            if not future.done():
                problems[name] = f"no answer within {deadline_s:g} s"
            elif future.exception():
                problems[name] = str(future.exception()).rstrip(".")
        return problems


def describe_unsafe(problems: dict[str, str]) -> str:
    parts = "; ".join(f"{name}: {problem}" for name, problem in problems.items())
    return f"NOT CONFIRMED SAFE, check the bench now ({parts})."
