"""What all pages share: the filling of a template, with every script and style inside it, and numbers as text."""

import functools
import math
from dataclasses import dataclass
from importlib.metadata import version

import jinja2
from markupsafe import Markup


@dataclass(frozen=True)
class Finding:
    """A tile of the verdict at the top of a page."""

    name: str
    label: str
    value: str
    detail: str
    troubling: bool = False


def render(template: str, **content: object) -> str:
    return _environment().get_template(template).render(content)


def amount(value: float | None, unit: str = "", signed: bool = False) -> str:
    """Return a number for a reader: whole from 100 up, else to three digits, and a dash if there is none."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    value = round(value, 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2 if abs(value) >= 0.1 else 3) + 0.0
    text = f"{value:{'+' if signed and value else ''},.3f}".rstrip("0").rstrip(".").replace("-", "\N{MINUS SIGN}")
    return f"{text}\N{NO-BREAK SPACE}{unit}" if unit else text


def percent(share: float) -> str:
    """Return a share to a tenth of a percent. It reads 100% or 0% only if it is that, to a millionth."""
    if not math.isfinite(share):
        return "\N{EN DASH}"
    for end, near in ((0, "under 0.1%"), (1, "over 99.9%")):
        if abs(share - end) <= 1e-6:
            return f"{end:.0%}"
        if 0 < share < 1 and abs(share - end) < 5e-4:
            return near
    return f"{share:.1%}"


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or f'{noun}s'}"


def words(name: object) -> str:
    """Return a declared name, such as that of a kind of device, as it stands in a sentence."""
    return str(name).replace("_", " ")


def _exactly(value: float | None) -> str:
    return "not known" if value is None else f"{value:,.6g}"


@functools.cache
def _environment() -> jinja2.Environment:
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("twin.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"amount": amount, "percent": percent, "counted": counted, "exactly": _exactly}
    environment.globals |= {"plotly_js": Markup(get_plotlyjs()), "release": version("v2g-twin")}
    return environment
