"""Send a replay, at its own pace if asked, and take what comes back."""

import os
import select
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from recon.compute.threads import use_threads
from recon.errors import InputError, warn
from recon.io.mrd_messages import CLOSE, meta_number, name_message, text_message
from recon.io.output import check_output, output_suffix
from recon.io.scanner.mrd_header import parse_header, position_offset
from recon.io.scanner.mrd_stream import Kind, Message, read_messages
from recon.options.stream import SendOptions, StreamOptions
from recon.pipelines.send.collecting import STREAM_SUFFIX, SUFFIXES, save_images, save_stream
from recon.pipelines.send.replay import Replay, open_replay
from recon.pipelines.stream.channels import Incoming, in_background
from recon.pipelines.stream.conversation import Peer, converse, get_ready, warnings_by_scan
from recon.pipelines.stream.replies import LAST_READOUT

_USUAL_READOUT_TIME = 0.003
_LONGEST_PAUSE = 10.0
"""Seconds. A longer step of the time stamps is a wait for the operator, or another clock."""
_CONNECTING, _SILENCE = 10.0, 600.0
"""Seconds that a server may take to accept, and to answer once it has everything."""
_POLL = 0.5


@dataclass
class Sent:
    """What a replay came to."""

    readouts: int = 0
    images: int = 0
    delays: list[float] = field(default_factory=list)
    """For each image that names its last readout: the seconds from when that was due until the image came."""
    written: list[Path] = field(default_factory=list)


class _Link(NamedTuple):
    name: str
    write: Callable[[bytes], object]
    receive: Callable[[int], bytes]
    end: Callable[[], object]
    """Tells the server that nothing more will come."""


def send(path: Path, output: Path | None, options: SendOptions) -> Sent:
    """To the server on `options.port`; else with an `output` to a `recon stream` of its own; else to stdout."""
    if options.port is None and output is None and sys.stdout.isatty():
        raise InputError("the stream is binary; pipe it into `recon stream`, or give -o or --port")
    replay = open_replay(path, options)
    if output:
        check_output(output, replay.sources, suffixes=SUFFIXES)
    player = _Player(replay, options)
    if options.port is None and output is None:
        try:
            player.play(_write_out)
        except BrokenPipeError:
            raise InputError(
                "the receiver closed the pipe before the scan's end; see its message", path
            ) from None
        return Sent(readouts=player.count)
    with _own_server() if options.port is None else _connected(options, player) as link:
        return _Exchange(player, link, output).run()


def _write_out(data: bytes) -> None:
    """Past Python's buffer, so that each readout leaves in its time."""
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(sys.stdout.fileno(), rest) :]


def due_times(replay: Replay, options: SendOptions) -> np.ndarray | None:
    """Seconds from the start at which each readout is to be sent. `None`: as fast as they are taken."""
    if not options.is_paced:
        return None
    stamps, steps = replay.times[replay.imaging], np.zeros(len(replay.times))
    if options.readout_time is None and len(stamps) and stamps[-1] > stamps[0]:
        steps[replay.imaging] = np.diff(stamps, prepend=stamps[0]).clip(0, _LONGEST_PAUSE)
    else:
        steps[replay.imaging] = (
            _USUAL_READOUT_TIME if options.readout_time is None else options.readout_time / 1000
        )
    return steps.cumsum()


class _Player:
    def __init__(self, replay: Replay, options: SendOptions) -> None:
        self.replay, self.count = replay, 0
        self.sent_at = np.full(len(replay.times), np.nan)
        self._due = due_times(replay, options)
        self._opening = name_message(options.config) if options.port else b""

    def play(self, write: Callable[[bytes], object]) -> None:
        write(self._opening + text_message(Kind.HEADER, self.replay.header))
        start = None
        for index, message in enumerate(self.replay.readouts()):
            now = time.monotonic()
            start = now if start is None else start
            self.sent_at[index] = now if self._due is None else start + self._due[index]
            time.sleep(max(self.sent_at[index] - now, 0))
            write(message)
            self.count += 1
        write(CLOSE)


class _Exchange:
    """Sends on one thread and receives on another, as a server needs: it answers before the scan has ended."""

    def __init__(self, player: _Player, link: _Link, output: Path | None) -> None:
        self._player, self._link, self._output, self._sent = player, link, output, Sent()
        self._as_stream = output is not None and output_suffix(output, SUFFIXES) == STREAM_SUFFIX
        self._pieces: list[bytes] = []
        self._whole = 0
        self._images: list[Message] = []
        self._errors: list[Exception] = []

    def run(self) -> Sent:
        """Images that came before an error are saved all the same."""
        in_background(self._play)
        incoming = Incoming(self._link.receive, self._pieces.append if self._as_stream else None)
        try:
            for message in read_messages(incoming, self._link.name):
                self._whole = len(self._pieces)
                self._take(message)
        except OSError as error:
            self._errors.append(
                InputError(f"the connection broke ({error.strerror or error})", self._link.name)
            )
        except InputError as error:
            self._errors.append(error)
        self._sent.readouts = self._player.count
        self._save()
        if self._errors and self._sent.written:
            warn(f"the {self._sent.images} images that came before the error are in {self._output}")
        if self._errors:
            raise self._errors[0]
        return self._sent

    def _play(self) -> None:
        try:
            self._player.play(self._link.write)
        except ConnectionError:  # the server has hung up, and its reply will say why
            pass
        except Exception as error:
            self._errors.append(error)
        if self._errors:
            with suppress(OSError):
                self._link.end()

    def _take(self, message: Message) -> None:
        if message.kind == Kind.TEXT:
            self._hear("".join(letter if letter.isprintable() else " " for letter in message.text).strip())
        if message.kind != Kind.IMAGE:
            return
        self._sent.images += 1
        if 0 < (last := meta_number(message.text, LAST_READOUT) or 0) <= len(self._player.sent_at):
            self._sent.delays.append(time.monotonic() - float(self._player.sent_at[int(last) - 1]))
        if self._output and not self._as_stream:
            self._images.append(message)

    def _hear(self, text: str) -> None:
        """Our server and python-ismrmrd-server begin a text with its level, and Gadgetron has it after a place."""
        if text.startswith("ERROR") or "] ERROR:" in text:
            self._errors.append(
                InputError(f"the server says: {text.removeprefix('ERROR ')}", self._link.name)
            )
        elif not text.startswith(("INFO", "DEBUG")):
            warn(f"the server says: {text.removeprefix('WARNING ')}")

    def _save(self) -> None:
        replay = self._player.replay
        if self._output is None or (self._errors and not self._sent.images):
            return
        if not self._sent.images:
            raise InputError(
                "no image came back, so nothing is written; check the scan and --config", self._link.name
            )
        if self._as_stream:
            self._sent.written = save_stream([*self._pieces[: self._whole], CLOSE], self._output)
        else:
            offset = position_offset(parse_header(replay.header, replay.sources[0]))
            self._sent.written = save_images(self._images, offset, self._output, replay.sources)


@contextmanager
def _connected(options: SendOptions, player: _Player) -> Iterator[_Link]:
    name = f"{options.host}:{options.port}"
    try:
        connection = socket.create_connection((options.host, options.port), _CONNECTING)
    except (OSError, UnicodeError) as error:
        cause = f"no server answers ({getattr(error, 'strerror', None) or error})"
        raise InputError(f"{cause}; start one with `recon stream --port {options.port}`", name) from None

    def receive(size: int) -> bytes:
        start, count = time.monotonic(), player.count
        while not select.select([connection], [], [], _POLL)[0]:
            start, count = (start, count) if count == player.count else (time.monotonic(), player.count)
            if time.monotonic() - start > _SILENCE:
                raise InputError(f"the server has neither read nor answered for {_SILENCE:g} s", name)
        return connection.recv(size)

    with connection:
        connection.settimeout(None)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            yield _Link(name, connection.sendall, receive, partial(connection.shutdown, socket.SHUT_WR))
        finally:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


@contextmanager
def _own_server() -> Iterator[_Link]:
    """The other end of a pair of sockets, on a thread of this process."""
    get_ready(options := StreamOptions())
    ours, theirs = socket.socketpair()
    peer = Peer(name=Path("recon stream"), receive=theirs.recv, send=theirs.send, hears_warnings=True)

    def serve() -> None:
        with suppress(Exception):  # it has been told to our end
            converse(peer, options, lambda line: None)
        with suppress(OSError):
            theirs.shutdown(socket.SHUT_RDWR)

    with ours, theirs, warnings_by_scan(), use_threads(None):
        in_background(serve)
        yield _Link(str(peer.name), ours.sendall, ours.recv, partial(ours.shutdown, socket.SHUT_WR))
