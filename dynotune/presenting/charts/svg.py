"""SVG elements as text. Whatever is not `Markup` already is escaped."""

from markupsafe import Markup, escape

NAMESPACE = "http://www.w3.org/2000/svg"


def element(name: str, *children: str, **attributes: str | float) -> Markup:
    """An underscore in an attribute's name stands for a hyphen."""
    listed = "".join(
        f' {key.replace("_", "-")}="{_text(value) if isinstance(value, str) else round(value, 2)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{listed}>{''.join(map(_text, children))}</{name}>")


def _text(text: str) -> str:
    if isinstance(text, Markup):
        return text
    # XML has no way to write most control characters.
    return escape(text if text.isprintable() else "".join(it if it.isprintable() else " " for it in text))
