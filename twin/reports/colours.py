"""Colours, after Okabe and Ito's palette for colour-blind readers. One meaning keeps one colour on every page."""

INK = "#1f2933"
MUTED = "#5f6b76"
FAINT = "#a7b0b8"
RULE = "#e4e8eb"
PAPER = "#ffffff"

BLUE = "#0072b2"
SKY = "#56b4e9"
GREEN = "#009e73"
ORANGE = "#e69f00"
VERMILION = "#d55e00"
PURPLE = "#cc79a7"
INDIGO = "#332288"
WINE = "#882255"
OLIVE = "#999933"

GENERATOR = BLUE
RENEWABLE = GREEN
V2G = ORANGE
BATTERY = PURPLE
SUBSTATION = INDIGO
TROUBLE = VERMILION
DARK = "#3b4149"
OTHER_SOURCES = (SKY, OLIVE, WINE)
CREWS = {"driving": "#eba9cb", "waiting": "#f0e442", "working": WINE, "idle": RULE}
"""By what a crew does."""

SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INDIGO, OLIVE, WINE, MUTED)
ISLANDS = (BLUE, GREEN, SKY, OLIVE, PURPLE, INDIGO, WINE)
"""No vermilion or orange, which mark damage and stations. Purple comes late: a deuteranope confuses it with green."""

AMOUNT_SCALE = ("#f4f9fc", "#bcdcee", SKY, BLUE, "#08306b")
TROUBLE_SCALE = ("#fbf8f3", "#fbd98e", ORANGE, VERMILION, "#5e1a00")
"""Both darken steadily, so they can be read without their hue."""
TWO_WAY_SCALE = ("#08306b", SKY, "#fbfaf7", ORANGE, "#5e1a00")


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
