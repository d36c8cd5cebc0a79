"""The saved-fit format. `docs/saving.md` describes it."""

import contextlib
import hashlib
import io
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

FORMAT_VERSION = 4
_OWN_GROUP = "tvpbayes"
# Nanoseconds, the default, reach only from 1678 to 2262. Finer times keep their own unit.
_TIMES = xr.coders.CFDatetimeCoder(time_unit="us")


def save(
    path: str | os.PathLike[str], description: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """Write `groups`, with `description` as JSON beside them."""
    text = np.frombuffer(json.dumps(description).encode(), dtype=np.uint8)
    stored = {**groups, _OWN_GROUP: xr.Dataset({"description": ("byte", text)})}
    tree = xr.DataTree.from_dict(stored)
    tree.attrs = {"tvpbayes_format": FORMAT_VERSION, "tvpbayes_sha256": _digest(stored)}
    encoding = {f"/{_OWN_GROUP}": {"description": {"zlib": True}}}
    # HDF5 crashes the process after a failed write, so it is never given a disk.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    _write_whole(path, content.getbuffer())


def _write_whole(path: str | os.PathLike[str], content: memoryview) -> None:
    """Write a new file, which takes the place of `path` only once it is complete."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    partial = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The description and the groups, in memory and checked against the file's hash."""
    location = Path(path).expanduser()
    with location.open("rb") as file:  # a missing file keeps its usual error
        with _damage(path):
            opened = xr.open_groups(file, engine="h5netcdf", decode_times=_TIMES)
        try:
            root = opened.get("/", xr.Dataset()).attrs
            _check_version(path, root.get("tvpbayes_format"))
            with _damage(path):
                groups = {name.lstrip("/"): g.load() for name, g in opened.items() if g.variables}
        finally:
            for group in opened.values():
                group.close()
    if _digest(groups) != root.get("tvpbayes_sha256"):
        raise ValueError(f"{path} is damaged or was edited: its contents do not match its checksum")
    with _damage(path):
        description = json.loads(groups.pop(_OWN_GROUP)["description"].to_numpy().tobytes())
    return description, {name: group.drop_encoding() for name, group in groups.items()}


@contextlib.contextmanager
def _damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # HDF5 reports damage through many types
        raise ValueError(f"{path} is damaged, or is not a saved tvpbayes fit ({error})") from None


def _check_version(path: str | os.PathLike[str], version: Any) -> None:
    if not isinstance(version, int | np.integer) or version < 1:
        raise ValueError(f"{path} is not a saved tvpbayes fit: it has no format version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer tvpbayes; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade tvpbayes to open it"
        )


def _digest(groups: Mapping[str, xr.Dataset]) -> str:
    """SHA-256 of every name and value, in forms that do not depend on how xarray decodes them."""
    digest = hashlib.sha256()
    for group in sorted(groups):
        for name in sorted(map(str, groups[group].variables)):
            value = groups[group][name].to_numpy()
            digest.update(f"{group}/{name}{list(value.shape)}".encode())
            if value.dtype.kind in "biuf":
                for piece in np.atleast_1d(value) if value.ndim > 1 else [value]:
                    digest.update(np.ascontiguousarray(piece, dtype="<f8").data)
            elif value.dtype.kind in "mM":
                digest.update(value.astype(f"<{value.dtype.kind}8[s]").tobytes())
            else:
                digest.update(json.dumps([str(item) for item in value.ravel()]).encode())
    return digest.hexdigest()
