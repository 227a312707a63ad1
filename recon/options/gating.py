"""Options that sort readouts by the heartbeat and by breathing."""

from recon.frozen import frozen
from recon.options.base import Options, option


@frozen(kw_only=True)
class GatingOptions(Options, group="Gating"):
    """Which readouts make a frame, if the scanner's counters are not to decide."""

    cardiac_phases: int | None = option(
        None,
        "Sort the readouts into this many frames of one heartbeat: by the ECG, or else by the data.",
        minimum=1,
        metavar="N",
    )
    breathing_phases: int | None = option(
        None, "Sort the readouts into this many depths of breathing, from rest.", minimum=1, metavar="N"
    )
    readout_interval: float | None = option(
        None,
        "Milliseconds from one readout to the next, to gate a scan without time stamps.",
        minimum=0.01,
        metavar="MS",
    )

    @property
    def gated(self) -> bool:
        """Whether the frames are to be made by gating."""
        return self.cardiac_phases is not None or self.breathing_phases is not None
