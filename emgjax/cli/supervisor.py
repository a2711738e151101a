"""Ends a job in good order: after a signal or an error in any process, all save and leave.

The supervisor has a thread of its own, so it acts while the others load, compile or wait.
"""

import contextlib
import os
import select
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

from emgjax._base import stopping
from emgjax._base.errors import InputError, PreemptedError

_POLL_SECONDS = 0.1
_SAVING_SECONDS = 25.0  # a pre-empted VM has 30
_SILENT_POLLS = 200  # a process that says nothing for so long was killed
_LAST_SECONDS = 28.0  # whatever it is doing then
_PARTING_SECONDS = 0.3  # for the others to be gone, after they said so


class Ending(NamedTuple):
    """A process's exit status and last message."""

    status: int
    message: str = ""

    @classmethod
    def of(cls, error: BaseException | None) -> "Ending":
        if error is None:
            return cls(0)
        if isinstance(error, KeyboardInterrupt):
            status = 143 if isinstance(error, PreemptedError) else 130
            return cls(status, "Interrupted. The same command resumes.")
        if isinstance(error, InputError | OSError):
            return cls(2, str(error))
        return cls(1, "".join(traceback.format_exception(error)).strip())

    def say(self) -> None:
        if self.message:
            fresh_line = "\n" * (self.status > 128)  # after a progress bar or ^C
            print(f"{fresh_line}emgjax: {self.message}", file=sys.stderr)


@contextlib.contextmanager
def job(
    coordinator: str | None = None, num_processes: int | None = None, process_id: int | None = None
) -> Iterator[bool]:
    """Joins the other processes. Gives whether this is the first, which prints the results."""
    given = any(one is not None for one in (coordinator, num_processes, process_id))
    numbered = process_id is not None and process_id < (num_processes or 0)
    has_port = (coordinator or "").rpartition(":")[2].isdecimal()
    if given and coordinator != "auto" and not (has_port and numbered):
        raise InputError(
            "A job of several processes needs --coordinator=HOST:PORT, --num_processes, and a "
            "--process_id below that."
        )
    with Supervisor(several=bool(coordinator)) as supervisor:
        import jax

        from emgjax._base import backend
        from emgjax.engine import hosts

        backend.keep_cpu()
        if coordinator:
            hosts.join(coordinator, num_processes, process_id)
        jax.devices()
        supervisor.joined(hosts)
        yield hosts.is_first()


class Supervisor:
    def __init__(self, several: bool) -> None:
        self._several = several
        self._hosts: Any = None  # the module, once the other processes are joined
        self._ending: Ending | None = None
        self._dismissed = False
        self._heard: dict[int, tuple[int, int]] = {}  # each process's last beat, and ours then
        self._beat = 0
        self._signals, self._wakeup = os.pipe()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "Supervisor":
        # Python runs a handler only when the main thread is free, but writes to this pipe at once.
        os.set_blocking(self._wakeup, False)
        self._earlier_wakeup = signal.set_wakeup_fd(self._wakeup)
        self._earlier = {one: signal.getsignal(one) for one in stopping.SIGNALS}
        self._take_signals()
        if self._several:
            stopping.listeners.append(self._note)
        self._thread.start()
        return self

    def joined(self, hosts: Any) -> None:
        """Starts to watch the other processes, and takes the signals back from device drivers."""
        self._take_signals()
        self._hosts = hosts if self._several else None

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Returns only in a single process that nothing stopped. Any other exits from here."""
        if self._hosts:
            if isinstance(error, PreemptedError):  # another process has left, and says why
                self._thread.join(10 * _POLL_SECONDS)
            self._note(error)
        self._dismissed = not self._hosts
        self._thread.join()
        stopping.listeners.clear()
        signal.set_wakeup_fd(self._earlier_wakeup)
        for one, handler in self._earlier.items():
            signal.signal(one, handler or signal.SIG_DFL)
        os.close(self._signals)
        os.close(self._wakeup)

    def _take_signals(self) -> None:
        for one in stopping.SIGNALS:
            if one != signal.SIGINT or self._earlier[one] != signal.SIG_IGN:
                signal.signal(one, lambda *_: None)

    def _note(self, error: BaseException | None) -> None:
        """Keeps the first cause to end, since later ones tend to follow from it."""
        self._ending = self._ending or Ending.of(error)

    def _watch(self) -> None:
        while not self._ending:
            if self._dismissed:
                return
            if select.select([self._signals], [], [], _POLL_SECONDS)[0]:
                for number in set(os.read(self._signals, 64)) & set(stopping.SIGNALS):
                    self._note(KeyboardInterrupt() if number == signal.SIGINT else PreemptedError())
            if self._hosts:
                try:
                    self._listen()
                except Exception as error:  # the coordinator is out of reach
                    self._note(error)
        self._leave(self._ending)

    def _listen(self) -> None:
        """Posts a heartbeat, and ends the job if another process has failed or is silent."""
        hosts, self._beat = self._hosts, self._beat + 1
        hosts.post("beat", self._beat)
        gone = hosts.posted(hosts.LEFT)
        for process, (status, message) in hosts.posted("stop").items():
            cause = message.rpartition("\n")[2] if status == 1 else message  # not its traceback
            told = message if status > 128 else f"Process {process} failed: {cause}"
            self._ending = self._ending or Ending(status, told)
        for process, beat in hosts.posted("beat").items():
            if beat != self._heard.get(process, (None,))[0]:
                self._heard[process] = beat, self._beat
            elif process not in gone and self._beat - self._heard[process][1] > _SILENT_POLLS:
                hosts.post(hosts.LEFT, process=process)
                silent = f"Process {process} was killed or hangs. The same command resumes."
                self._ending = self._ending or Ending(2, silent)

    def _leave(self, ending: Ending) -> NoReturn:
        began = time.monotonic()
        threading.Timer(_LAST_SECONDS, os._exit, [ending.status]).start()

        def wait_until(condition: Callable[[], Any], seconds: float = _SAVING_SECONDS) -> bool:
            while not condition():
                if time.monotonic() > began + seconds:
                    return False
                time.sleep(_POLL_SECONDS / 5)
            return True

        stopping.requested.set()
        # The others wait for this one to join, so it does that before it can tell them.
        wait_until(lambda: self._hosts or self._dismissed or not self._several)
        with contextlib.suppress(Exception):  # without the coordinator, it can still save
            if self._hosts and ending.status:
                self._hosts.post("stop", ending)
        ending.say()
        if not wait_until(stopping.all_saved):
            print("emgjax: Not all was saved in time. Older checkpoints hold.", file=sys.stderr)
        with contextlib.suppress(Exception):
            stopping.tidy_up()
            sys.stdout.flush()
            sys.stderr.flush()
        with contextlib.suppress(Exception):
            if hosts := self._hosts:
                hosts.post(hosts.LEFT)
            # JAX aborts every process that outlives the coordinator.
            if hosts and hosts.coordinates():
                wait_until(lambda: len(hosts.posted(hosts.LEFT)) == hosts.count(), _LAST_SECONDS)
                time.sleep(_PARTING_SECONDS)
        os._exit(ending.status)
