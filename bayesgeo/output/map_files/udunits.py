"""Users' units as CF wants them: in a form that UDUNITS reads, and reads as they were meant.

UDUNITS itself is a C library that nothing else here needs. So this knows only the units that surveys usually have, and
takes any other text for a mere label. That leaves out some that UDUNITS would misread: its "oz" is a volume, its "ppt"
is per trillion, and its "C" is a coulomb.
"""

import re

_PREFIX = "[GMkhdcmu\u00b5\u03bcnp]?"
_WITH_PREFIX = "m|g|s|l|L|t|mol|S|Pa|bar|Bq|Gy|Sv|K|W|J|N|V|A|T|Hz|ohm|\u03a9"
_WITHOUT_PREFIX = (
    "%|percent|ppm|ppb|ppmv|ha|acres?|ft|foot|feet|US_survey_foot|inch|inches|yd|mi|miles?|lb|min|h|hr|hours?|d|days?"
    "|yr|years?|degC|degF|degree_Celsius|celsius|kelvin|degrees?|rad|radians?|(?:kilo|centi|milli)?met(?:er|re)s?"
)
# These only look like a prefix and a unit. They are or may mean a pint, a knot, a carat, a metric tonne, and so on.
_AMBIGUOUS = "pt|kt|ct|mt|Mm|nt|dt"
_FACTOR = rf"(?!(?:{_AMBIGUOUS})\b)(?:{_PREFIX}(?:{_WITH_PREFIX})|{_WITHOUT_PREFIX})(?:\^?-?[1-9]|[\u00b2\u00b3])?"
_PRODUCT = rf"(?:1|{_FACTOR})(?:[ .*\u00b7]{_FACTOR})*"
_UNITS = re.compile(rf"{_PRODUCT}(?:(?: ?/ ?| per )(?:{_FACTOR}|\(10+ {_FACTOR}\)))*")

_SPELLINGS = {
    r"\bUS ft\b": "US_survey_foot",
    r"(?:\u00b0 ?|\bdeg )([CF])\b": r"deg\1",
    r"^(?:\u00b0|deg)$": "degree",
    r"^(?:wt|vol)\.? ?%$": "%",
    r"^\u2030$": "1e-3",
    r"\b[Oo]hm[- ]?m\b": "ohm m",
    r"/ ?(10+) ?([a-zA-Z]+)": r"/(\1 \2)",
    r"\u207b\u00b9": "-1",
    r"\u207b\u00b2": "-2",
    r"\u207b\u00b3": "-3",
}


def as_udunits(units: str) -> str | None:
    """The same units in the spelling of UDUNITS, or None if they are not known to be among its own."""
    text = units.strip()
    for spelling, replacement in _SPELLINGS.items():
        text = re.sub(spelling, replacement, text)
    return text if text == "1e-3" or _UNITS.fullmatch(text) else None
