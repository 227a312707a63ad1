"""What the protocol of a twix measurement says, and how far its readouts bear it out."""

import re
from typing import Any

import numpy as np

from recon.containers.readouts import Encoding, Space
from recon.errors import warn
from recon.io.scanner.siemens import FROM_READOUTS, encoding_of_readouts, extents

_SEXES = {1: "F", 2: "M", 3: "O"}
_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_NAME_PARTS = ("tCoilID", "lCoilCopy", "tElement")
_MOST_DELAYS = 128


class Protocol:
    """The sections that twixtools has parsed. Any entry may be missing, or empty."""

    def __init__(self, sections: dict[str, dict[str, Any]], may_be_cartesian: bool) -> None:
        self.sections = sections
        self.trajectory = _TRAJECTORIES.get(int(self._number("MeasYaps.sKSpace.ucTrajectory", 1)), "other")
        self.cartesian = may_be_cartesian and self.trajectory == "cartesian"
        self.echo_planar = "EP" in self._text("Dicom.tScanningSequence")
        self.multi_band = self._number("MeasYaps.sSliceAcceleration.lMultiBandFactor") > 1
        self.ramp_sampled = self._number("Meas.alRegridMode.0") > 1
        self.dwell = 1e-9 * self._number("MeasYaps.sRXSPEC.alDwellTime.0")

    def encoding(self, rows: np.ndarray, centres: dict[str, int], quiet: bool) -> Encoding:
        """The encoding of the imaging readouts `rows`, which win where the protocol disagrees."""
        encoded, output = self._spaces(volume=bool(np.ptp(rows["partition"])))
        limits = {
            "slice": range(int(self._number("MeasYaps.sSliceArray.lSize"))),
            "repetition": range(int(self._number("MeasYaps.lRepetitions")) + 1),
            "contrast": range(int(self._number("MeasYaps.lContrasts"))),
        }
        counts, middles, reaches = extents(rows, centres)
        believed = "pulseq" not in self._text("MeasYaps.tSequenceFileName").lower() and min(output.matrix) > 0
        if believed and not self.cartesian:
            return Encoding(encoded=output, output=output, cartesian=False, limits=limits)
        if believed and self._agrees(reaches, encoded):
            centres = {"partition": middles[0], "line": middles[1]}
            return Encoding(encoded=encoded, output=output, limits=limits, centres=centres)
        cause = "disagrees with the readouts" if believed else "is a placeholder, as in Pulseq scans"
        if not quiet:
            advice = "" if believed else "; give the sequence as --trajectory FILE.seq"
            warn(f"the protocol {cause}: {FROM_READOUTS}{advice}")
        if not self.cartesian:
            square = Space(matrix=(1, counts[2], counts[2]))
            return Encoding(encoded=square, output=square, cartesian=False)
        return encoding_of_readouts(counts, reaches, encoded, output)

    def delays(self) -> dict[str, tuple[float, ...]]:
        """The protocol's lists for `Readouts.delays`. It keeps the times of echoes that are not in use."""
        echoes = int(self._number("MeasYaps.lContrasts", 1))
        lists = {}
        for name, entry in (
            ("echo_times", "alTE"),
            ("inversion_times", "alTI"),
            ("repetition_times", "alTR"),
        ):
            listed = (self._number(f"MeasYaps.{entry}.{index}") for index in range(_MOST_DELAYS))
            lists[name] = tuple(1e-6 * value for value in listed if value)
        return lists | {"echo_times": lists["echo_times"][:echoes]}

    def coil_names(self) -> list[str]:
        """The elements of the first set of coils, in the order of their channels. Empty if it is not known."""
        where = "MeasYaps.sCoilSelectMeas.aRxCoilSelectData.0.asList"
        names = {}
        for index in range(len(self._find(where))):
            parts = (self._find(f"{where}.{index}.sCoilElementID.{part}") for part in _NAME_PARTS)
            names[self._number(f"{where}.{index}.lADCChannelConnected")] = ":".join(map(str, parts))
        return [] if 0 in names else [names[channel] for channel in sorted(names)]

    def dicom_fields(self, keep_patient: bool) -> dict[str, str]:
        """What the protocol has for `Geometry.dicom_fields`."""
        position = self._text("Config.PatientPosition")
        fields = {
            "Manufacturer": "SIEMENS",
            "PatientPosition": position if re.fullmatch("[HF]F(P|S|DR|DL)", position) else "",
        }
        for keyword, entry, unit in (
            ("RepetitionTime", "alTR", 1e-3),
            ("EchoTime", "alTE", 1e-3),
            ("FlipAngle", "adFlipAngleDegree", 1),
        ):
            if value := self._number(f"MeasYaps.{entry}.0"):
                fields[keyword] = f"{value * unit:g}"
        if keep_patient:
            birth = self._number("Config.PatientBirthDay")  # twixtools makes a float of it
            fields |= {
                "PatientName": self._text("Config.tPatientName"),
                "PatientID": self._text("Config.PatientID"),
                "PatientBirthDate": f"{birth:.0f}" if birth else "",
                "PatientSex": _SEXES.get(int(self._number("Dicom.lPatientSex")), ""),
            }
        return {keyword: value for keyword, value in fields.items() if value}

    def _agrees(self, reaches: list[int], encoded: Space) -> bool:
        """Whether the readouts, mirrored about k = 0, span about what was planned and fit the grid."""
        partitions = self._number("MeasYaps.sKSpace.lPartitions") if reaches[0] > 1 else 1
        planned = (partitions, self._number("MeasYaps.sKSpace.lPhaseEncodingLines"), encoded.matrix[2])
        return min(encoded.matrix) > 0 and all(
            0.8 * least <= reach <= 1.05 * most + 1
            for least, reach, most in zip(planned, reaches, encoded.matrix)
        )

    def _spaces(self, volume: bool) -> tuple[Space, Space]:
        """The encoded space and the output's, from the entries that siemens_to_ismrmrd uses."""
        kspace, number = "MeasYaps.sKSpace", self._number
        interpolation = 2 if number(f"{kspace}.uc2DInterpolation") == 1 else 1
        readout_factor = number("Meas.flReadoutOSFactor", 2)
        grid = (
            number("Meas.i3DFTLength") if volume else 1,
            number("Meas.iPEFTLength") // interpolation,
            number(f"{kspace}.lBaseResolution") * readout_factor,
        )
        depth = number(f"{kspace}.lImagesPerSlab") if volume else 1
        matrix = (depth, number("Config.NImageLins"), number("Config.NImageCols"))
        names = ("dThickness", "dPhaseFOV", "dReadoutFOV")
        lengths = tuple(number(f"MeasYaps.sSliceArray.asSlice.0.{name}") for name in names)
        factors = (
            1 + number(f"{kspace}.dSliceOversamplingForDialog") * volume,
            1 + number("Config.phaseOversampling", number(f"{kspace}.dPhaseOversamplingForDialog")),
            readout_factor,
        )
        longer = tuple(length * factor for length, factor in zip(lengths, factors))
        known = min(lengths) > 0
        return (
            Space(matrix=tuple(map(int, grid)), lengths=longer if known else None),
            Space(matrix=tuple(map(int, matrix)), lengths=lengths if known else None),
        )

    def _find(self, where: str) -> Any:
        entry: Any = self.sections
        try:
            for key in where.split("."):
                entry = entry[int(key) if key.isdigit() else key]
        except (LookupError, TypeError):
            return ""
        return entry

    def _text(self, where: str) -> str:
        entry = self._find(where)
        return entry.strip() if isinstance(entry, str) else ""

    def _number(self, where: str, default: float = 0) -> float:
        """The positive number at the dotted path `where`, or else `default`."""
        entry = self._find(where)
        return entry if isinstance(entry, int | float) and 0 < entry < 1e9 else default
