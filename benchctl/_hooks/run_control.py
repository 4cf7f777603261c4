"""Carries a run's hooks to the code that starts its guardian."""

from benchctl._hooks import Hooks, HookSubject
from sequences.engine.run_state import RunControl


class RunControlWithHooks(RunControl):
    """A run control that also carries the hooks, so that the guardian can call them."""

    def __init__(self, hooks: Hooks, subject: HookSubject) -> None:
        super().__init__()
        self.hooks = hooks
        self.subject = subject
