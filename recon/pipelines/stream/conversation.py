"""One scan over one pipe or connection: readouts in, and images out."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from recon.compute.kernels.loader import kernels
from recon.compute.threads import use_threads
from recon.errors import InputError, ReconWarning
from recon.frozen import frozen
from recon.io.mrd_messages import CLOSE, text_message
from recon.io.scanner.mrd_stream import Kind
from recon.options.stream import StreamOptions
from recon.pipelines.failure import describe_failure
from recon.pipelines.stream.channels import Inbox, Outbox
from recon.pipelines.stream.keeping import Keeper, check_folder
from recon.pipelines.stream.pace import Pace
from recon.pipelines.stream.replies import Replies
from recon.pipelines.stream.session import reconstruct_live

Log = Callable[[str], None]

_TELLING_LETTERS = 24
"""Warnings that begin alike, but for their numbers, are of one kind. Each window would give them again."""
_listener: ContextVar[Log | None] = ContextVar("listener", default=None)


@frozen(kw_only=True)
class Peer:
    """The other end: its name, and the functions that read and write some bytes."""

    name: Path
    receive: Callable[[int], bytes]
    send: Callable[[memoryview], int]
    hears_warnings: bool
    """Whether they are sent as text messages. At the end of a pipe, only images are expected."""


def get_ready(options: StreamOptions) -> None:
    """Do before the scan what would hold up its first frames. On a new machine, kernels are compiled here."""
    if options.keep:
        check_folder(options.keep)
    kernels()
    import_module("recon.mri.coils.maps")


def serve_pipe(options: StreamOptions, log: Log) -> None:
    """Reconstruct the scan on stdin onto stdout."""
    if sys.stdin.isatty() or sys.stdout.isatty():
        example = "recon send FILE | recon stream > images.mrd"
        raise InputError(f"stdin and stdout carry binary messages, as in `{example}`; or give --port")
    get_ready(options)
    receive, send = partial(os.read, sys.stdin.fileno()), partial(os.write, sys.stdout.fileno())
    with warnings_by_scan(), use_threads(options.threads):
        converse(Peer(name=Path("stdin"), receive=receive, send=send, hears_warnings=False), options, log)


def converse(peer: Peer, options: StreamOptions, log: Log, check: Callable[[], None] = lambda: None) -> None:
    """Answer one scan, and close. An error is told to the peer and then raised; `check` may raise one at any time."""
    outbox, keeper, pace = (
        Outbox(peer.send, peer.name),
        Keeper(options.keep) if options.keep else None,
        Pace(options.keep_up),
    )
    token = _listener.set(partial(_tell, set(), peer, outbox, log))
    inbox, replies = Inbox(peer.receive, peer.name, pace, keeper), Replies(options.int16)
    start, images, hurried = time.monotonic(), 0, 0

    def check_both() -> None:
        outbox.check()
        check()

    try:
        for frame in reconstruct_live(inbox.arrivals(check_both), peer.name, options, pace):
            outbox.put(replies.message(frame))
            images, hurried = images + 1, hurried + (pace.effort < 1)
            check_both()
        outbox.put(CLOSE)
        outbox.check(0)
    except Exception as error:
        outbox.put(text_message(Kind.TEXT, f"ERROR {describe_failure(error)}\n") + CLOSE)
        with suppress(InputError):
            outbox.check(0)
        raise
    finally:
        outbox.close()
        inbox.abandon()
        kept = keeper.close() if keeper else None
        _listener.reset(token)
        fewer = f", {hurried} of them with fewer iterations" if hurried else ""
        stored = f"; kept as {kept}" if kept else ""
        log(f"{peer.name}: {images} images in {time.monotonic() - start:.1f} s{fewer}{stored}")


@contextmanager
def warnings_by_scan() -> Iterator[None]:
    """Hand each warning to the conversation in whose thread it arises. Python's own capture knows no threads."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", ReconWarning)
        usual = warnings.showwarning

        def show(message: Warning | str, *place: Any, **more: Any) -> None:
            if listener := _listener.get():
                listener(str(message))
            else:
                usual(message, *place, **more)

        warnings.showwarning = show
        yield


def _tell(told: set[str], peer: Peer, outbox: Outbox, log: Log, message: str) -> None:
    message = message.removeprefix(f"{peer.name}: ")
    if (kind := "".join(filter(str.isalpha, message))[:_TELLING_LETTERS]) not in told:
        told.add(kind)
        log(f"Warning: {peer.name}: {message}")
        if peer.hears_warnings:
            outbox.put(text_message(Kind.TEXT, f"WARNING {message}\n"))
