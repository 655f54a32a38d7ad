"""Writing a file or a figure completely or not at all."""

import errno
import io
import os
import re
import secrets
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d{1,9})")
_MOST_LINKS = 40


class Descriptor(NamedTuple):
    """A file that a process, perhaps this one, already has open."""

    number: int
    is_own: bool


def descriptor_behind(path: str | os.PathLike[str]) -> Descriptor | None:
    """The descriptor that a name such as /dev/stdout, or a link to one, stands for."""
    place = Path(path)
    # A link at a time, since the last one leads past the descriptor to the file that it has open.
    for _ in range(_MOST_LINKS):
        place = Path(os.path.realpath(place.parent), place.name)
        if found := _DESCRIPTOR.fullmatch(str(place)):
            is_own = found["process"] in (None, Path(os.path.realpath("/proc/self")).name)
            return Descriptor(int(found["number"]), is_own)
        if not place.is_symlink():
            return None
        place = place.parent / place.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(path))


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was.

    An open descriptor, a pipe or a device is written to instead, and keeps what it had.
    """
    given = Path(path)
    try:
        descriptor = descriptor_behind(given)
        if descriptor and descriptor.is_own:
            _write_to_descriptor(descriptor.number, content)
        elif descriptor or (given.exists() and not given.is_file()):
            with given.open("ab") as file:
                file.write(content)
        else:
            _replace(given.resolve(), content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None


def _write_to_descriptor(number: int, content: bytes) -> None:
    """Opening its name again would lose its position, and the shell's choice of > or >>."""
    if printed := {1: sys.stdout, 2: sys.stderr}.get(number):
        printed.flush()
    with open(number, "wb", closefd=False) as file:
        file.write(content)


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def check_plot_path(path: str | os.PathLike[str] | None) -> None:
    """Raise now if Matplotlib does not know the file's format."""
    from matplotlib.backend_bases import FigureCanvasBase

    formats = sorted(FigureCanvasBase.get_supported_filetypes())
    if path is not None and Path(path).suffix[1:].lower() not in formats:
        raise ValueError(f"{path}: a plot's name must end in one of .{', .'.join(formats)}")


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write the figure whole or not at all, in the format that its suffix names."""
    check_plot_path(path)
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower())
    write_atomically(path, picture.getvalue())
