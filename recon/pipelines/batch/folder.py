"""A batch's output folder. Workers write into a staging area; only the lock's holder moves files out of it."""

import dataclasses
import json
import os
import secrets
import shutil
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from recon.errors import InputError
from recon.io.atomic import atomic_path
from recon.io.batch_summary import write_summary
from recon.io.result_file import read_record
from recon.pipelines.batch.discovery import STATE_FOLDER
from recon.pipelines.batch.names import folded, name_items
from recon.pipelines.batch.plan import Item
from recon.pipelines.batch.record import Record

FOLDER_VERSION = 1


class BatchFolder:
    """The outputs, summary.csv, and under .batch/ a version, a lock and one record for each item."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError("is a file, and a batch writes into a folder; choose another name", path)
        for name in ("summary.csv", "index.html"):
            if os.path.lexists(path / name) and not (path / STATE_FOLDER).exists():
                cause = "belongs to no batch, and a batch would replace it"
                raise InputError(f"{cause}; move it, or choose another folder", path / name)
        self.path = path
        self.records: dict[str, Record] = {}
        self._state = path / STATE_FOLDER
        self._items: list[Item] = []
        self._names: set[str] = set()

    def read(self, items: list[Item]) -> list[Item]:
        """Read the records of earlier runs, and return `items` with their names. Nothing is written."""
        self._check_version()
        for path in sorted(self._state.glob("items/*.json")):
            with suppress(ValueError, TypeError, KeyError):  # torn by a power cut: the item runs again
                record = Record.from_json(path.read_text())
                if record.item.name == path.stem:
                    self.records[path.stem] = record
        earlier = {name: record.item for name, record in self.records.items()}
        self._items = name_items(items, earlier, self._is_foreign)
        self._names = {folded(name) for name in (*earlier, *(item.name for item in self._items))}
        return self._items

    def is_done(self, item: Item) -> bool:
        """Whether an earlier run left what `item` asks for."""
        return item.name in self.records and self.records[item.name].answers(item, self.path)

    @contextmanager
    def locked(self, on_wait: Callable[[], None]) -> Iterator[Path]:
        """Hold the folder for this run. Yields a file in the staging area that exists as long as the run."""
        from filelock import FileLock, Timeout

        self._check_version()
        (self._state / "items").mkdir(parents=True, exist_ok=True)
        lock = FileLock(self._state / "lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
        try:
            self._remove_unfinished()
            with atomic_path(self._state / "format.json") as unfinished:
                unfinished.write_text(json.dumps({"format_version": FOLDER_VERSION}))
            alive = self._state / f"{secrets.token_hex(4)}.part" / "alive"
            alive.parent.mkdir()
            alive.touch()
            yield alive
        finally:
            self._remove_unfinished()
            lock.release()

    def commit(self, record: Record) -> Record:
        """Move an item's outputs into place and record it. Killed at any point, the item is not done."""
        name = record.item.name
        former = self.records[name].outputs if name in self.records else {}
        if error := record.error or self._obstacle(record, former):
            record = dataclasses.replace(record, error=error, outputs=former)
        else:
            self._write(Record(item=record.item, error="interrupted", outputs={**former, **record.outputs}))
            for output in former:
                if output == Path(output).name and output.startswith(name):
                    _remove(self.path / output, keep_file=output in record.outputs)
            for output in record.outputs:
                os.replace(Path(record.staging, output), self.path / output)
        if record.staging:
            _remove(Path(record.staging))
        self._write(dataclasses.replace(record, staging=""))
        return self.records[name]

    def forget_old_failures(self) -> None:
        """Drop the failures that this run replaces under other names, and those whose input is gone."""
        names = {item.name for item in self._items}
        inputs = {item.input for item in self._items}
        for name, record in list(self.records.items()):
            settled = record.item.input in inputs or not os.path.lexists(record.item.input)
            if record.error and name not in names and settled:
                del self.records[name]
                (self._state / "items" / f"{name}.json").unlink()

    def write_summary(self) -> None:
        """A row for each item that has a record: those of this run in their order, then earlier ones."""
        names = dict.fromkeys([*(item.name for item in self._items), *self.records])
        write_summary([self.records[name].row() for name in names if name in self.records], self.path)

    def _obstacle(self, record: Record, former: Container[str]) -> str:
        """Why the outputs cannot take their places, if they cannot."""
        for output in record.outputs:
            stem = output.removesuffix(".h5")
            if stem not in (output, record.item.name) and folded(stem) in self._names:
                return (
                    f"{record.item.input}: its further series {output} is named like another item; rename one"
                )
            if output not in former and (self.path / output).is_dir():
                return f"{self.path / output}: a folder is in the way of this output; move it"
        return ""

    def _write(self, record: Record) -> None:
        with atomic_path(self._state / "items" / f"{record.item.name}.json") as unfinished:
            unfinished.write_text(record.to_json())
        self.records[record.item.name] = record

    def _is_foreign(self, name: str, item: Item) -> bool:
        """Whether files of that name exist, and neither a record nor the result itself ties them to `item`."""
        outputs = (self.path / f"{name}.{format}" for format in item.formats)
        if name in self.records or not any(map(os.path.lexists, outputs)):
            return False
        try:
            return Path(item.input) not in read_record(self.path / f"{name}.h5")["sources"]
        except InputError:
            return True

    def _check_version(self) -> None:
        path = self._state / "format.json"
        try:
            newer = path.exists() and json.loads(path.read_text())["format_version"] > FOLDER_VERSION
        except (ValueError, TypeError, KeyError) as error:
            raise InputError("is damaged; delete it, and run the batch again", path) from error
        if newer:
            raise InputError("was written by a newer recon; upgrade, or choose another folder", self.path)

    def _remove_unfinished(self) -> None:
        """What this run, or one that was killed, has left. Other programs' .part files stay."""
        for pattern in ("*.part", "items/*.part", "../summary.csv.*.part", "../index.html.*.part"):
            for path in self._state.glob(pattern):
                _remove(path)


def _remove(path: Path, keep_file: bool = False) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    elif not keep_file:
        path.unlink(missing_ok=True)
