"""The place where a result is saved. It is locked, built beside that place and moved there whole."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from anadrome._core.errors import InputError
from anadrome._core.findings import Findings
from anadrome._report import folder

_LOCK, _NEW, _OLD = ".lock", ".being-written", ".being-replaced"
_JOURNAL_FILES = ("journal.jsonl", "journal.bin")


class Destination:
    """Only `claimed` makes one. An experiment keeps its journal in `partial`."""

    def __init__(self, out: str | Path, overwrite: bool) -> None:
        self.path = Path(out).resolve()
        self.partial = self.path.parent / f"{self.path.name}.partial"
        self._shown = out
        self._overwrite = overwrite

    def fill(self, findings: Findings, report: bool, edited: Mapping[str, Any] | None = None) -> None:
        new, old = self.partial / _NEW, self.partial / _OLD
        new.mkdir()
        folder.write(findings, new)
        if report:
            folder.write_report(new, edited)
        folder.check_vacancy(self._shown, self._overwrite)
        if self.path == Path.cwd():
            # Renaming would leave the user's shell in a folder that is gone.
            old.mkdir()
            for source, target in ((self.path, old), (new, self.path)):
                for entry in list(source.iterdir()):
                    entry.rename(target / entry.name)
        else:
            if self.path.exists():
                self.path.rename(old)
            new.rename(self.path)
        shutil.rmtree(old, ignore_errors=True)
        self._drop_journal()

    def _has_journal(self) -> bool:
        index = self.partial / _JOURNAL_FILES[0]
        return index.is_file() and index.stat().st_size > 0

    def _drop_journal(self) -> None:
        for name in _JOURNAL_FILES:
            (self.partial / name).unlink(missing_ok=True)

    def tidy(self) -> None:
        """Leave nothing but runs to resume from, and put back a result that was being replaced."""
        shutil.rmtree(self.partial / _NEW, ignore_errors=True)
        if (old := self.partial / _OLD).exists() and not self.path.exists():
            old.rename(self.path)
        if not self._has_journal():
            self._drop_journal()

    def check(self, resumes: bool) -> None:
        self.tidy()
        folder.check_vacancy(self._shown, self._overwrite)
        ours = {_LOCK, *_JOURNAL_FILES, *folder.CLUTTER}
        if others := sorted(entry.name for entry in self.partial.iterdir() if entry.name not in ours):
            raise InputError(f"'{self.partial / others[0]}' is in the way", "move it, or choose another --out")
        if self._has_journal() and not (resumes or self._overwrite):
            fix = "repeat its command to resume it, choose another --out, or pass --overwrite to discard it"
            raise InputError(f"'{self.partial}' holds an unfinished experiment", fix)


@contextlib.contextmanager
def _locked(partial: Path) -> Iterator[None]:
    import filelock

    lock = filelock.FileLock(partial / _LOCK, blocking=False)
    try:
        # Some network file systems have no locks.
        with contextlib.suppress(NotImplementedError):
            lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing to '{partial}'", "wait for it, or choose another --out") from None
    try:
        yield
    finally:
        # Removed while it is held, so that nobody else can hold it then. Windows removes it on release.
        with contextlib.suppress(OSError):
            (partial / _LOCK).unlink()
        lock.release()
        with contextlib.suppress(OSError):
            partial.rmdir()


@contextlib.contextmanager
def claimed(out: str | Path, overwrite: bool, resumes: bool = False) -> Iterator[Destination]:
    """The place, checked before any work is done. With `resumes`, the caller will judge a journal found there."""
    destination = Destination(out, overwrite)
    with contextlib.ExitStack() as stack:
        try:
            destination.partial.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_locked(destination.partial))
            destination.check(resumes)
        except OSError as error:
            raise InputError(f"cannot write to '{out}': {error.strerror}", "choose another --out") from None
        stack.callback(destination.tidy)
        yield destination
