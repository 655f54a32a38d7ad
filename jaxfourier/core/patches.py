"""Notices when the package's own code is not what its files say, as under `mock.patch`.

A stored program is filed under the text of those files. So each module's names are noted as it is
imported, and compared before a program is built, and after any assignment to a module or a record's
class.
"""

import importlib.machinery
import sys
import types
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_PACKAGE = __name__.partition(".")[0]
# The folders whose code goes into programs, and the libraries that it is written in.
_FOLDERS = "calibration contracts engines kernels market models pricing"
_TRACED = tuple(f"{_PACKAGE}.{name}" for name in _FOLDERS.split())
_LIBRARIES = ("jax.lax", "jax.numpy")


class _Namespace:
    """The names of a module or a class, and what they first stood for."""

    def __init__(self, names: Mapping[str, object], is_class: bool = False) -> None:
        self._names, self._first, self._is_class = names, dict(names), is_class
        self.codes = {x: x.__code__ for x in names.values() if isinstance(x, types.FunctionType)}

    def is_intact(self) -> bool:
        """Python adds names of its own, and submodules. A class's new name hides a parent's."""
        added = self._names.keys() - self._first.keys() if self._is_class else ()
        return (
            all(self._names.get(name, self) is value for name, value in self._first.items())
            and all(function.__code__ is code for function, code in self.codes.items())
            and all(name.startswith("__") for name in added)
        )


@dataclass
class _Findings:
    assignments: int = 0
    intact_at: int = -1  # That count, when all was last found intact.
    was_patched: bool = False


_namespaces: dict[str, list[_Namespace]] = {}  # By module.
_findings = _Findings()


def note_assignment() -> None:
    """Something may have been patched, or restored."""
    _findings.assignments += 1


def is_patched() -> bool:
    """Whether any code that goes into programs has changed. It takes a millisecond."""
    assignments = _findings.assignments
    is_intact = all(each.is_intact() for group in list(_namespaces.values()) for each in group)
    _findings.intact_at = assignments if is_intact else -1
    _findings.was_patched |= not is_intact
    return not is_intact


def is_as_written() -> bool:
    """Whether no patch has ever been seen. JAX may still hold what it traced under one."""
    return bool(_namespaces) and not is_patched() and not _findings.was_patched


class Watch:
    """Asks `is_patched` only when there is reason to, so that every call can afford it.

    IPython's autoreload may swap a function's code with no assignment, so the functions of the
    given modules are looked at each time.
    """

    def __init__(self, modules: set[str]) -> None:
        groups = [each.codes for module in modules for each in _namespaces.get(module, ())]
        self._functions = [function for codes in groups for function in codes]
        self._codes = [code for codes in groups for code in codes.values()]

    def patch(self) -> int | None:
        """None, or a number that changes with the patches."""
        is_quiet = _findings.intact_at == _findings.assignments
        if is_quiet and [function.__code__ for function in self._functions] == self._codes:
            return None
        return _findings.assignments if is_patched() else None


def watch_imports() -> None:
    """Note each module of the package from now on."""
    sys.meta_path.insert(0, _Finder)


class _Finder(importlib.machinery.PathFinder):
    @classmethod
    def find_spec(
        cls, name: str, path: Sequence[str] | None = None, target: types.ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        spec = super().find_spec(name, path, target) if name.startswith(_TRACED) else None
        if spec is None or not isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: types.ModuleType) -> None:
        super().exec_module(module)
        module.__class__ = _WatchedModule
        for name in (module.__name__, *_LIBRARIES):
            # A module that is reloaded counts as patched, since its old classes live on.
            if name not in _namespaces and name in sys.modules:
                names = vars(sys.modules[name])
                own = [x for x in names.values() if isinstance(x, type) and x.__module__ == name]
                _namespaces[name] = [_Namespace(names), *(_Namespace(vars(x), True) for x in own)]


class _WatchedModule(types.ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        note_assignment()

    def __reduce__(self) -> tuple[object, tuple[str]]:
        """As cloudpickle does for a plain module."""
        return importlib.import_module, (self.__name__,)
