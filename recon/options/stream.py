"""Options of `recon stream` and `recon send`."""

from pathlib import Path
from typing import Literal

from recon.errors import InputError
from recon.frozen import frozen
from recon.options.base import Options, option
from recon.options.reading import KSpaceOptions

LOOPBACK = "127.0.0.1"
_LONGEST_LAG = 24
_LAST_PORT = 65535


@frozen(kw_only=True)
class LiveOptions(Options, group="Method"):
    """How readouts become frames as they arrive."""

    lag: int = option(
        8,
        "An image leaves at most this many frames after its own. 0 answers at once.",
        minimum=0,
        metavar="FRAMES",
    )
    strength: float = option(1.0, "Scale the automatic regularisation: above 1 is smoother.", minimum=0)
    map_sets: int | None = option(
        None, "Sets of coil maps; two hold a body that folds over. Default: from the data.", minimum=1
    )
    spokes_per_frame: int | None = option(
        None, "Bin a continuous non-Cartesian scan into frames.", minimum=1, group="Reading"
    )
    time_counter: Literal["contrast", "set"] | None = option(
        None, "A counter that is time, beside phase and repetition.", group="Reading"
    )
    threads: int | None = option(None, "Threads to use. Default: all cores.", minimum=1, group="Options")
    seed: int = option(0, "Seed of every random choice.", minimum=0, group="Options")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lag > _LONGEST_LAG:
            raise InputError(
                f"lag must be at most {_LONGEST_LAG}; for more, keep the scan and use `recon mri`"
            )


@frozen(kw_only=True)
class StreamOptions(LiveOptions, group="Connection"):
    """Where `recon stream` listens, and what it answers."""

    port: int | None = option(
        None, "Serve TCP here; 9002 is usual, and 0 is any free port. Default: stdin and stdout.", minimum=0
    )
    host: str = option(
        LOOPBACK,
        "Listen on this address. The protocol has no authentication.",
        metavar="ADDRESS",
        needs="port",
    )
    idle_limit: float = option(
        300.0,
        "End a connection that sends nothing for so long.",
        minimum=0.01,
        metavar="SECONDS",
        needs="port",
    )
    keep: Path | None = option(None, "Store each scan in this folder, for `recon mri`.", metavar="DIR")
    int16: bool = option(False, "Answer with a scanner's integers, from 0 to 4095, in place of float32.")
    keep_up: bool = option(True, "Spend fewer iterations when behind the scanner.", group="Method")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_port(self.port)


@frozen(kw_only=True)
class SendOptions(KSpaceOptions, group="Connection"):
    """Where `recon send` sends a file, and how fast."""

    port: int | None = option(None, "Send to the server on this port. Default: to stdout.", minimum=1)
    host: str = option(LOOPBACK, "The server's address.", metavar="ADDRESS", needs="port")
    config: str = option(
        "default.xml", "The configuration to name to a server. Ours ignores it.", metavar="NAME", needs="port"
    )
    pace: bool = option(False, "Send at the scan's own pace: by its time stamps, or else at 3 ms a readout.")
    readout_time: float | None = option(
        None, "Send one readout in this many milliseconds, whatever the stamps say.", minimum=0, metavar="MS"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_port(self.port)

    @property
    def is_paced(self) -> bool:
        """Whether readouts wait for their time."""
        return self.pace or self.readout_time is not None


def _check_port(port: int | None) -> None:
    if port is not None and port > _LAST_PORT:
        raise InputError(f"port must be at most {_LAST_PORT}, not {port}")
