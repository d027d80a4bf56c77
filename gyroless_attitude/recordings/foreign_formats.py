"""Files that are taken for recordings but cannot be read: what each is, and how to export it."""

from __future__ import annotations

import re
from pathlib import Path

from ..base.errors import InputError
from ..base.text import open_input, open_text

_EACH = "as CSV, and put one file for each sensor in a folder"
_MAVLOGDUMP = f"Export each sensor's messages with pymavlink's 'mavlogdump.py --format csv --types {{}}' {_EACH}"
_SAVE = "Save its sheet as CSV"
_EXPORT = "Export its table as CSV"
# A pattern of the first bytes, the format's name, and the remedy.
_FORMATS = (
    (rb"ULog\x01\x12\x35", "a PX4 ULog", f"Export it with pyulog's 'ulog2csv' {_EACH}"),
    (rb"\xa3\x95\x80|FMT, ?128, ?89", "an ArduPilot log", _MAVLOGDUMP.format("IMU --condition IMU.I==0")),
    (rb"\x00[\x04-\x0e].{6}[\xfd\xfe]", "a MAVLink telemetry log", _MAVLOGDUMP.format("RAW_IMU")),
    (rb"H Product:Blackbox", "a Betaflight or INAV blackbox log", "Export it as CSV with 'blackbox_decode'"),
    (
        rb"(WARNING[^\n]*\n)?header: ?\r?\n  (seq|stamp):",
        "the YAML of 'topic echo'",
        "Record a bag, or save each topic with 'ros2 topic echo --csv' in one folder",
    ),
    (rb"#ROS(BAG|RECORD|LOG) V1", "a ROS 1 bag of format 1", "Convert it with 'rosbag fix'"),
    (rb"PK\x03\x04.*(\[Content_Types\]\.xml|xl/|docProps/|_rels/)", "an Excel workbook (xlsx)", _SAVE),
    (rb"PK\x03\x04.*opendocument", "an OpenDocument workbook (ods)", _SAVE),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook (xls)", _SAVE),
    (rb"\x93NUMPY|PK\x03\x04.*\.npy", "a NumPy file", "Export it as CSV with numpy.savetxt"),
    (rb"PK\x03\x04", "a zip archive or a workbook", "Unpack an archive, and export a workbook as CSV"),
    (rb"\x1f\x8b", "compressed with gzip", "Unpack it first"),
    (
        rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar",
        "an archive (bzip2, xz, 7z, rar or tar)",
        "Unpack it first",
    ),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", "Export it as CSV with writetable"),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"PAR1", "a Parquet file", _EXPORT),
    (rb"ARROW1", "an Arrow file", _EXPORT),
    (rb"%PDF-", "a PDF document", "Name the recording itself"),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "Name the recording itself"),
)
_HEAD = 4096  # bytes or characters
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")  # zeros, escapes and an end-of-file mark do occur in text


def refuse_foreign(path: Path, only_known: bool = False) -> None:
    """Raise InputError for a file of a known format that is not read, or any other that is not text."""
    with open_input(path) as file:
        head = file.read(_HEAD)
    for pattern, name, remedy in _FORMATS:
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{path} is {name}, which gyroless does not read. {remedy}.")
    with open_text(path) as file:
        text = file.read(_HEAD).replace("\0", "")
    unprintable = len(_CONTROL.findall(text)) + sum(not c.isprintable() for c in text if c > "\xff")
    if not only_known and unprintable > 0.02 * len(text):
        raise InputError(f"{path} is a binary file, and not a bag. Export it as CSV with the program that wrote it.")
