"""The words and column names that say what a contract pays."""

import re
import unicodedata
from collections.abc import Iterator

KINDS = (
    "european",
    "american",
    "bermudan",
    "barrier",
    "asian",
    "digital",
    "forward start",
    "variance swap",
)

# Each word says one thing: a trait, and its value. They are tried in this order.
_WORDS = {
    "forward ?start(?:ing)?|fwd ?start": ("kind", "forward start"),
    "var(?:iance)? ?swap": ("kind", "variance swap"),
    "amer(?:ican)?": ("kind", "american"),
    "bermud(?:an|a)?": ("kind", "bermudan"),
    "barrier|knock": ("kind", "barrier"),
    "asian|average (?:price|rate)": ("kind", "asian"),
    "digital|binary": ("kind", "digital"),
    "cash or nothing": ("pays", "cash"),
    "asset or nothing": ("pays", "asset"),
    "arith(?:metic)?": ("average", "arithmetic"),
    "geom?(?:etric)?": ("average", "geometric"),
    "down|lower": ("side", "down"),
    "upper|up": ("side", "up"),
    "double": ("side", "double"),
    "out": ("knock", "out"),
    "in": ("knock", "in"),
    "continuous(?:ly)?": ("watch", "continuous"),
    "discrete(?:ly)?": ("watch", "discrete"),
    "euro(?:pean)?|vanilla|plain|standard": ("plain", ""),
    "calls?|puts?|options?|opt|and|style|single|average|mean|no(?:ne)?|exercise": ("filler", ""),
}
_WORD = re.compile("|".join(f"({pattern})" for pattern in _WORDS))
_MEANINGS = list(_WORDS.values())
_SHORT = {
    **{
        f"{side[0]}{joint}{knock[0]}{end}": f"{side} {knock}"
        for side in ("down", "up")
        for knock in ("in", "out")
        for joint in ("", "a")
        for end in ("", "c", "p")
    },
    **{"ko": "out", "ki": "in", "dko": "double out", "dki": "double in"},
    **dict.fromkeys(("e", "eu", "eur"), "european"),
    **{"a": "american", "am": "american", "b": "bermudan"},
}
_UNSUPPORTED = re.compile(
    r"look ?back|cliquet|ratchet|chooser|compound|parisian|touch|basket|rainbow|quanto|auto ?call"
    r"|accumul|swaption|(?:best|worst) of|(?:floating|average) strike|vol(?:atility)? ?swap|shout"
)

# Patterns match a column's name in lower case without punctuation.
_LEVEL = "(?:level|price)?"
TERM_NAMES = {
    "lower": f"(?:lower|down)(?:barrier|ko|ki|bound)?{_LEVEL}"
    "|lowbarrier|barrier(?:lower|low|down|lo)",
    "upper": f"(?:upper|up)(?:barrier|ko|ki|bound)?{_LEVEL}"
    "|highbarrier|barrier(?:upper|high|up|hi)",
    "barrier": f"(?:barrier|knock(?:out|in)|ko|ki){_LEVEL}|trigger{_LEVEL}",
    "rebate": "(?:cash)?rebate(?:amount)?",
    "dates": "(?:n|num|no|numberof)?(?:dates|fixings|observations|resets|exercises|schedule)"
    "|(?:exercise|monitoring|monitor|fixing|observation|obs|averaging|barrier|sampling)"
    "(?:dates|times|schedule|freq|frequency|count)|monitoring|observation|sampling|frequency",
    "past": "past|(?:past|known|previous|prior|realised|realized|historical)(?:fixings?|prices)"
    "|fixingssofar",
    "start": "(?:forward|fwd)?start(?:date|time|years)?"
    "|strike(?:set|reset)?date|reset(?:date|time)",
    "payout": "(?:cash|digital)?payout|cash(?:amount|payoff)",
    "quantity": "quantity|qty|position|units|lots|contracts|size|holding",
    "multiplier": "(?:contract)?multiplier|contractsize|lotsize",
}
STRICT_NAMES = re.compile(
    "(?:exercise|exer|ex|option|contract)?style|exer(?:cise)?(?:type)?|ausubungsart|ea|ae"
    "|(?:barrier|knock)(?:type|kind|direction|style)|knock|inout|updown"
    "|(?:average|averaging|avg|mean)(?:type|kind|method)|averaging|pays"
)
"""Columns of words, each of which must be understood."""
DESCRIBING_NAMES = re.compile(
    "(?:option|contract|product|instrument|payoff|trade|deal)?(?:type|kind|class)"
    "|contract|product|instrument|payoff|structure|option|exotic|average|direction"
)
"""Columns that may name the product, or may be free text."""
LABEL_NAMES = re.compile(
    ".*(?:reg|zone|desk|book|name|note|comment|descr|trader|market|side).*|id|tradeid"
)
"""Columns whose words say nothing of the payoff: a desk may be called Asian."""
UNSUPPORTED_NAMES = re.compile(
    "(?:local|global)?(?:cap|floor)(?:level|price)?|participation(?:rate)?|gearing|leverage|power"
    "|coupon|strike2|secondstrike|quanto|lockout"
    "|(?:barrier|window|averaging|monitoring)(?:start|end)(?:date)?"
    "|window|rebate(?:timing|time|paid|at|type|payment)|(?:running|realised|realized|past|current)"
    "(?:average|avg|variance|var)|(?:average|avg)sofar|(?:fixing)?weights"
    "|knocked(?:in|out)?|barrierhit"
)
"""Terms that would change a payoff, and that no contract here has."""


def traits(text: str) -> Iterator[tuple[str, str]]:
    """What a cell's words say. A word that says nothing known is given as ("unknown", word)."""
    plain = " ".join(re.findall("[a-z0-9]+", unicodedata.normalize("NFKD", text[:200]).lower()))
    if found := _UNSUPPORTED.search(plain):
        yield "unsupported", found[0]
        return
    words = plain.split()
    plain = " ".join(_SHORT.get(x, x) if len(x) > 1 or len(words) == 1 else x for x in words)
    at = 0
    while at < len(plain):
        end, meanings = at, []
        # A word may be several run together, as in DownAndOut.
        while (end == at or plain[end : end + 1] not in ("", " ")) and (
            word := _WORD.match(plain, end)
        ):
            end = word.end()
            meanings.append(_MEANINGS[(word.lastindex or 1) - 1])
        if end == at or plain[end : end + 1] not in ("", " "):
            end = at + len(unknown := plain[at:].split()[0])
            meanings = [("unknown", unknown)]
        yield from meanings
        at = end + 1


def names_a_product(text: str) -> bool:
    """Whether a cell is all known words, and names more than a plain option."""
    found = {trait for trait, _ in traits(text)}
    return len(text) > 1 and "unknown" not in found and bool(found - {"plain", "filler"})


def is_product(text: str) -> bool:
    """Whether a cell is all known words."""
    return all(trait != "unknown" for trait, _ in traits(text))
