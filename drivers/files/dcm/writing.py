"""Writes DCM 2.0.

It is all ASCII. The format names no encoding: Windows tools take their code page, and others UTF-8.
"""

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence

from drivers.files.dcm.parameter import Axis, Parameter

HEADING = "KONSERVIERUNG_FORMAT 2.0"
MAX_LINE = 128
MAX_TEXT = MAX_LINE - len('   EINHEIT_W ""')
MAX_NAME = 100
_KEYWORDS = ("FESTWERT", "KENNLINIE", "KENNFELD")
_SPELLINGS = str.maketrans(
    {"°": "deg", "º": "deg", "℃": "degC", "℉": "degF", "µ": "u", "μ": "u", "Ω": "Ohm", "‰": "permille"}
    | {"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue", "ß": "ss"}
    | {"·": "*", "×": "x", "−": "-", "–": "-", "⁻": "-"}
)


def dcm_text(parameters: Iterable[Parameter], comments: Iterable[str] = ()) -> str:
    """A whole file, with the axes that the parameters share. Their names must be legal `identifiers`."""
    parameters = list(parameters)
    shared = {axis.shared: axis for it in parameters for axis in it.axes if axis.shared}
    blocks = [
        [HEADING],
        [line for it in comments for line in _wrapped("* ", plain(it))],
        *(list(_shared_axis(it)) for it in shared.values()),
        *(list(_parameter(it)) for it in parameters),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"


def _parameter(parameter: Parameter) -> Iterator[str]:
    axes, values = parameter.axes, parameter.values
    kind = "GRUPPEN" if any(it.shared for it in axes) else "FEST" if any(it.fixed for it in axes) else ""
    yield " ".join([kind + _KEYWORDS[len(axes)], parameter.name, *map(str, parameter.shape)])
    yield _quoted("LANGNAME", parameter.long_name)
    lettered = list(zip("XY", axes, strict=False))
    yield from (_quoted(f"EINHEIT_{letter}", axis.unit) for letter, axis in lettered)
    yield _quoted("EINHEIT_W", parameter.unit)
    yield from (f"*SST{letter} {axis.shared}" for letter, axis in lettered if axis.shared)
    if axes:
        yield from _numbers("ST/X", axes[0].values)
    if len(axes) < 2:
        yield from _numbers("WERT", values)
    else:
        for row, y in enumerate(axes[1].values):
            yield from _numbers("ST/Y", [y])
            yield from _numbers("WERT", values[row :: len(axes[1].values)])
    yield "END"


def _shared_axis(axis: Axis) -> Iterator[str]:
    yield f"STUETZSTELLENVERTEILUNG {axis.shared} {len(axis.values)}"
    yield _quoted("EINHEIT_X", axis.unit)
    yield from _numbers("ST/X", axis.values)
    yield "END"


def identifiers(labels: Mapping[str, str | None]) -> dict[str, str]:
    """For each name its label, or else the name made legal and unlike any other, even if case is ignored."""
    chosen = {name: label for name, label in labels.items() if label}
    stems = {name: _legal(name) for name in labels if name not in chosen}
    for name in sorted(stems, key=lambda name: stems[name] != name):  # One that is legal stays as it is.
        taken = {it.casefold() for it in chosen.values()}
        endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
        candidates = (stems[name][: MAX_NAME - len(ending)] + ending for ending in endings)
        chosen[name] = next(it for it in candidates if it.casefold() not in taken)
    return {name: chosen[name] for name in labels}


def plain(text: str) -> str:
    """One line of ASCII, without the quote and the backslash, which readers treat in different ways."""
    letters = unicodedata.normalize("NFKD", unicodedata.normalize("NFC", text).translate(_SPELLINGS))
    line = "".join(map(_ascii, " ".join(letters.split())))
    return line.replace('"', "'").replace("\\", "/")


def _ascii(char: str) -> str:
    if " " <= char <= "~":
        return char
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        word = greek[2].lower().replace("lamda", "lambda")
        return word if greek[1] == "SMALL" else word.title()
    return "" if unicodedata.combining(char) else "?"


def _legal(name: str) -> str:
    letters = re.sub(r"[^A-Za-z0-9_.\[\]]", "_", plain(name))
    return letters if re.match("[A-Za-z_]", letters) else f"_{letters}"


def _quoted(keyword: str, text: str) -> str:
    return f'   {keyword} "{plain(text)[:MAX_TEXT]}"'


def _numbers(keyword: str, values: Sequence[float]) -> list[str]:
    """`repr` gives the fewest digits that read back as the same float."""
    return _wrapped(f"   {keyword} ", " ".join(repr(float(it)) for it in values))


def _wrapped(start: str, text: str) -> list[str]:
    return textwrap.wrap(
        text, MAX_LINE, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )
