"""The one way in which kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import logging
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent


@functools.cache
def _cache_folder() -> str | None:
    """Return a writable folder named after the kernels' sources, if there is one.

    numba notices an edit to a kernel's own file, but not to the files of those it calls.
    """
    sources = [Path(__file__), *sorted(_PACKAGE.glob("sweep/kernels/*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    for root in os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir("bessmat"):
        if not root:
            continue
        folder = Path(root, f"kernels-{digest}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


class _Compilations(event.Listener):
    """Explains, once, the pause before the first result, and adds up such pauses."""

    def __init__(self) -> None:
        self.spent_s = 0.0
        self._began_s: list[float] = []
        self._explained = False

    def on_start(self, started: Any) -> None:
        self._began_s.append(time.monotonic())
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if module.startswith("bessmat") and not self._explained:
            self._explained = True
            after = "later runs use the cache" if _cache_folder() else "no cache folder is writable"
            logging.getLogger("bessmat").warning("Compiling kernels, up to 30 s; %s.", after)

    def on_end(self, ended: Any) -> None:
        if len(self._began_s) == 1:  # Helpers compile inside their kernel's time.
            self.spent_s += time.monotonic() - self._began_s[0]
        del self._began_s[-1:]


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def clock_s() -> float:
    """Return a time that stands still while kernels compile, so that limits apply to solving."""
    return time.monotonic() - _compilations.spent_s


# Kernels work in their callers' buffers. Without numba's runtime they cannot allocate, and pay
# no reference counting when they pass arrays to each other.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
# Inlined, a helper is spared copying the arrays in its arguments, which costs more than its work.
_INLINED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}


class _LeanCache(FunctionCache):
    """Loads a kernel without first importing all that numba needs to compile one.

    That import would be a quarter of a command's start-up. Kernels that use no numba runtime
    need none of it.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(OSError):
            return self._load_overload(sig, target_context)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    if folder := _cache_folder():
        config: Any = numba.config
        users_folder, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            dispatcher._cache = _LeanCache(function)
        finally:
            config.CACHE_DIR = users_folder
    return cast(_Function, dispatcher)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call; it is cached inside them."""
    options: dict[str, Any] = _OPTIONS | _INLINED
    return cast(_Function, numba.njit(**options)(function))
