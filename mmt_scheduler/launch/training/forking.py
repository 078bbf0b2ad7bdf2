"""Making a fork the equal of a new process: its safety, its random state, and its exit."""

from __future__ import annotations

import atexit
import ctypes
import fcntl
import gc
import io
import os
import random
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from mmt_scheduler.launch.training.imports import Unsafe, is_installed_path

_DEVICES = ("/dev/nvidia", "/dev/kfd", "/dev/dri", "/dev/dxg", "/dev/accel")
_HARMLESS_THREADS = ("jemalloc_bg_thd",)  # A fork does without it.
_STREAM: Any = io.IOBase.__base__  # Not abstract, and so many times quicker to test for.
_CHOSEN_SEEDS = 2**32  # A seed below this was given by somebody, and not drawn by the system.


def open_files() -> dict[int, str]:
    files = {}
    for path in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            files[int(path.name)] = os.readlink(path)
    return files


def check_safe(ours: dict[int, str]) -> None:
    """Raises `Unsafe` if forks would hang on a lock, lack a thread, or share a device, a connection or a file."""
    for descriptor, target in open_files().items() - ours.items():
        if target.startswith(_DEVICES):
            raise Unsafe("its imports begin to use a GPU")
        if target.startswith(("socket:", "pipe:")) or _has_shared_position(descriptor, target):
            raise Unsafe(f"its imports leave {target} open")
    if threading.active_count() > 1:
        raise Unsafe("its imports start a thread")
    # Libraries that are made for forks, such as OpenBLAS, end their threads at one.
    if (pid := os.fork()) == 0:
        os._exit(0)
    os.waitpid(pid, 0)
    for task in Path("/proc/self/task").iterdir():
        with suppress(OSError):
            if int(task.name) != os.getpid() and (task / "comm").read_text().strip() not in _HARMLESS_THREADS:
                raise Unsafe("its imports start a pool of threads")


def _has_shared_position(descriptor: int, target: str) -> bool:
    return Path(target).is_file() and not fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND


class RandomStates:
    """A generator that the system seeded gets a new seed in each run. One that the code seeded keeps its state.

    Make it before the imports.
    """

    def __init__(self) -> None:
        self._unseeded: dict[int, random.Random] = {}
        self._of_numpy: list[Any] = []
        self._global_state: Any = None
        self._is_global_seeded = False
        self._originals = seed, seed_global = random.Random.seed, random.seed

        def noting_seed(generator: random.Random, a: Any = None, *more: Any, **options: Any) -> None:
            self._unseeded.pop(id(generator), None)
            self._unseeded.update({id(generator): generator} if a is None else {})
            seed(generator, a, *more, **options)

        def noting_global_seed(a: Any = None, *more: Any, **options: Any) -> None:
            self._is_global_seeded = a is not None
            seed_global(a, *more, **options)

        random.Random.seed, random.seed = noting_seed, noting_global_seed  # type: ignore[assignment,method-assign]

    def take_stock(self) -> None:
        """After any imports. It sees only objects that the collector has not been told to freeze."""
        self._global_state = random.getstate() if self._is_global_seeded else None
        if (module := sys.modules.get("numpy.random")) is not None:
            self._of_numpy += [one for one in gc.get_objects() if issubclass(type(one), module.BitGenerator)]

    def renew(self) -> None:
        """In the fork. Python itself has reseeded its global generator."""
        random.Random.seed, random.seed = self._originals  # type: ignore[method-assign]
        if self._global_state is not None:
            random.setstate(self._global_state)
        for generator in self._unseeded.values():
            generator.seed()
        for bits in self._of_numpy:
            entropy = getattr(bits._seed_seq, "entropy", None)
            if isinstance(entropy, int) and entropy >= _CHOSEN_SEEDS**2:
                bits.__init__()
        torch = sys.modules.get("torch")
        if hasattr(torch, "default_generator") and torch.default_generator.initial_seed() >= _CHOSEN_SEEDS:  # type: ignore[union-attr]
            torch.default_generator.seed()  # type: ignore[union-attr]


@contextmanager
def refusing_clean_ups() -> Iterator[None]:
    """A clean-up that the tenant's own module registers would run at the end of every fork, under the others."""
    register, callers = atexit.register, []

    def noting(function: Any, /, *arguments: Any, **options: Any) -> Any:
        callers.append(sys._getframe(1).f_code.co_filename)
        return register(function, *arguments, **options)

    atexit.register = noting
    try:
        yield
    finally:
        atexit.register = register
    if not all(is_installed_path(file) or file.startswith("<frozen") for file in callers):
        raise Unsafe("its module registers something to be done at exit")


def leave_finalizers_to_the_template() -> None:
    """They would remove its temporary folders. Those of PyTorch also take a tenth of a second."""
    for details in weakref.finalize._registry.values():  # type: ignore[attr-defined]
        details.atexit = False


def set_marker(name: str, value: str) -> None:
    """In place, since other processes can read only the environment that this one began with."""
    libc = ctypes.CDLL(None)
    libc.getenv.restype = ctypes.c_void_p
    if (address := libc.getenv(name.encode())) and len(ctypes.string_at(address)) == len(value):
        ctypes.memmove(address, value.encode(), len(value))
    os.environ[name] = value


def leave(exit_code: int) -> NoReturn:
    """All that the interpreter does at its exit, except taking the template's modules apart, which takes long."""
    try:
        threading._shutdown()  # type: ignore[attr-defined]
        atexit._run_exitfuncs()
        vars(sys.modules["__main__"]).clear()
        gc.collect()
        streams = [one for one in gc.get_objects() if issubclass(type(one), _STREAM)]
        for stream in (sys.stdout, sys.stderr, *streams):
            with suppress(Exception):
                stream.flush()
        for stream in reversed(streams):  # A compressed file is whole only once it is closed.
            with suppress(Exception):
                stream.close()
        ctypes.CDLL(None).fflush(None)
    finally:
        os._exit(exit_code & 0xFF)
