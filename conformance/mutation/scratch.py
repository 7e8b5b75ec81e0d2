"""A copy of the checkout, and capped processes that import mapcore from it."""

import compileall
import contextlib
import gc
import importlib
import os
import pickle
import resource
import select
import shutil
import signal
import subprocess
import sys
import traceback
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
MOST_BYTES = 6 * 2**30
_LIBRARIES = (
    "click.testing geopandas hypothesis numba pandas pytest qdldl rdata scipy.integrate scipy.interpolate "
    "scipy.optimize scipy.signal scipy.sparse.csgraph scipy.sparse.linalg scipy.spatial scipy.stats xarray"
)


def enter_copy(root):
    """Bring the copy up to date and move into it. Load the libraries, but not mapcore, once for all forks."""
    listed = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=CHECKOUT, text=True)
    for name in listed.splitlines():
        source, copy = CHECKOUT / name, root / name
        if source.is_file() and (not copy.exists() or copy.read_bytes() != source.read_bytes()):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    os.chdir(root)
    compileall.compile_dir(root, quiet=1)
    folders = [str(root / folder) for folder in ("", "plugins", "conformance")]
    sys.path[:0] = folders
    os.environ["PYTHONPATH"] = os.pathsep.join(folders)
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTEST_DISABLE_PLUGIN_AUTOLOAD"), "1")
    for library in _LIBRARIES.split():
        importlib.import_module(library)
    sys.modules["numba"].njit(lambda: 0)()
    gc.freeze()


@contextlib.contextmanager
def replaced(path, text):
    """Swap a source file and its compiled forms, which Python and numba would otherwise reuse or overwrite."""
    cache, kept = path.parent / "__pycache__", path.with_suffix(".original")
    compiled = {file: file.read_bytes() for file in cache.glob(f"{path.stem}.*")}
    path.rename(kept)
    try:
        for file in compiled:
            file.unlink()
        path.write_text(text, encoding="utf-8")
        yield
    finally:
        kept.replace(path)
        for file in cache.glob(f"{path.stem}.*"):
            file.unlink()
        for file, content in compiled.items():
            file.write_bytes(content)


def forked(task, seconds):
    """The task's result; or None if it crashed, or used more than these CPU seconds."""
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.setpgid(0, 0)
            resource.setrlimit(resource.RLIMIT_CPU, (int(seconds) + 1,) * 2)
            resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES,) * 2)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            log = os.open("../last.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
            os.dup2(log, 1)
            os.dup2(log, 2)
            result = task()
            with os.fdopen(writer, "wb") as pipe:
                pickle.dump(result, pipe)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    try:
        with os.fdopen(reader, "rb") as pipe:
            return pickle.load(pipe) if select.select([pipe], [], [], 5 * seconds)[0] else None
    except EOFError:
        return None
    finally:
        os.killpg(child, signal.SIGKILL)
        os.waitpid(child, 0)
