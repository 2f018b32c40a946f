"""A2L files for tests, written object by object."""

from drivers.files.a2l import Description

LAYOUTS = "".join(
    f"/begin RECORD_LAYOUT {name} FNC_VALUES 1 {kind} ROW_DIR DIRECT /end RECORD_LAYOUT\n"
    for name, kind in {"u8": "UBYTE", "u16": "UWORD", "s16": "SWORD", "f64": "FLOAT64_IEEE"}.items()
)


def block(kind, text):
    return f"/begin {kind} {text} /end {kind}\n"


def measurement(name, kind="UWORD", conversion="NO_COMPU_METHOD", more="", address=0x100):
    return block("MEASUREMENT", f'{name} "" {kind} {conversion} 0 0 0 1e4 ECU_ADDRESS {address:#x} {more}')


def characteristic(name, shape="VALUE", layout="u16", conversion="NO_COMPU_METHOD", more="", address=0x200):
    return block("CHARACTERISTIC", f'{name} "" {shape} {address:#x} {layout} 0 {conversion} -50 200 {more}')


def axis(kind, count, more=""):
    return block("AXIS_DESCR", f"{kind} NO_INPUT_QUANTITY NO_COMPU_METHOD {count} 0 100 {more}")


def method(kind, more=""):
    return block("COMPU_METHOD", f'm "" {kind} "%6.2" "°C" {more}')


def segment(address=0x200, number=0, pages=1, extension=0, more=""):
    """Of 0x100 bytes."""
    xcp = block("IF_DATA", "XCP " + block("SEGMENT", f"{number} {pages} {extension} 0 0 {more}"))
    return block("MEMORY_SEGMENT", f's "" DATA RAM INTERN {address:#x} 0x100 -1 -1 -1 -1 -1 {xcp}')


def a2l_text(*objects):
    """The objects begin on line 2."""
    return (
        '/begin PROJECT p "" /begin MODULE m ""\n' + "".join(objects) + LAYOUTS + "/end MODULE /end PROJECT\n"
    )


def described(folder, *objects, transport=None):
    (path := folder / "ecu.a2l").write_text(a2l_text(*objects), "utf-8")
    return Description(path, transport=transport)
