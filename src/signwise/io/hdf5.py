"""Opening an HDF5 file, and saying in plain words why one cannot be opened."""

import errno
import os
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import h5py

from signwise.io.failures import is_machines_fault, require_file
from signwise.runtime.messages import InputError, step

_PLUGIN = "hdf5plugin"


def open_hdf5(path: Path) -> h5py.File:
    require_file(path)
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise _why_not_opened(path, error) from error
    # hdf5plugin is slow to import. Without it, a compressed part says what it needs when read.
    if _PLUGIN not in sys.modules and find_spec(_PLUGIN) and _needs_plugin(file):
        import_module(_PLUGIN)
    return file


def _why_not_opened(path: Path, error: OSError) -> Exception:
    text = str(error)
    if "unable to lock" in text or error.errno in (errno.EAGAIN, errno.ENOLCK):
        cause = (
            "is locked, or its disk cannot lock files. Close the program that is writing "
            "it; if there is none, set HDF5_USE_FILE_LOCKING=FALSE."
        )
    elif "already open" in text:
        cause = "is open for writing, or its writer was stopped. Close that, or write it again."
    elif "truncated file" in text:
        cause = "is truncated. Copy or download it again."
    elif error.errno == errno.EACCES:
        cause = "cannot be read: permission denied."
    elif error.errno == errno.EMFILE:
        advice = "Too many open files. Raise `ulimit -n`, or merge several jobs"
        return OSError(error.errno, advice, str(path))
    elif "file signature" in text or path.is_dir():
        cause = f"is not an h5ad file. {step('info')} says what it holds."
    elif error.errno and is_machines_fault(error):
        return OSError(error.errno, os.strerror(error.errno), str(path))
    else:
        cause = f"is damaged ({text}). Copy or download it again."
    return InputError(f"{path} {cause}")


def _needs_plugin(file: h5py.File) -> bool:
    """Whether a dataset outside `uns`, which can hold very many, has a filter that HDF5 lacks."""

    def lacks_filter(_name: str, node: object) -> bool | None:
        if not isinstance(node, h5py.Dataset):
            return None
        layout = node.id.get_create_plist()
        used = (layout.get_filter(i)[0] for i in range(layout.get_nfilters()))
        return not all(map(h5py.h5z.filter_avail, used)) or None

    try:
        return any(
            node.visititems(lacks_filter)
            if isinstance(node, h5py.Group)
            else lacks_filter("", node)
            for key, node in file.items()
            if key != "uns"
        )
    except (OSError, RuntimeError, KeyError, ValueError):
        return True  # The broken part may be one that is never read.
