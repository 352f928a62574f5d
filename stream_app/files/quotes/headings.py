"""What a cell above a column of prices says: `PX_BID`, `Spread5y`, `ACME CDS USD SR 5Y D14 Corp`."""

import re
from functools import lru_cache
from typing import NamedTuple

from stream_app.files.vocabulary import (
    CURRENCIES,
    SENIORITIES,
    TENOR_TEXT,
    UNITS,
    DeclaredTitle,
    tenor_text,
    title_key,
    word_key,
)

IGNORED = "ignored"

# Of two columns for one field, the one whose role comes first here is used.
ROLES = {
    "mid": "mid pxmid midspread spreadmid midprice",
    "spread": "spread spreads cdsspread cdsspreads prem premium premia quote",
    "conventional": "conventional conv convspread convspreard conventionalspread quotedspread",
    "par": "par parspread",
    "last": "pxlast last lastprice price close pxclose value dernier cloture zuletzt ultimo cierre simdi fiyat kapanis "
    "ostatnio laatste senaste terakhir цена 收盘 收市 終値 종가",
    "bid": "bid pxbid bidspread spreadbid bidprice",
    "ask": "ask offer pxask askspread spreadask askprice",
    "upfront": "upfront pointsupfront",
    "coupon": "coupon runningcoupon",
    "recovery": "recovery recoveryrate assumedrecovery cdsassumedrecovery",
    "real recovery": "realrecovery cdsrealrecovery",
    IGNORED: "open high low pxopen pxhigh pxlow change chg return returns diff log ln volume vol depth size",
}
_ROLE_OF = {word: role for role, words in ROLES.items() for word in words.split()}
SPREAD_ROLES = ("spread", "conventional", "par", "upfront")  # Other markets have a mid, a bid and a last price too.
_GENERAL_ROLES = ("spread", "last", "conventional", "par")  # In "Bid Spread", the other word gives the role.
_FILLERS = {"px", "in", "rate", "points", "basis", "sm", "corp", "curncy", "index", "historical", "data", "quoted"}
CURRENCY_SIGNS = {"e": "EUR", "€": "EUR", "$": "USD", "u$": "USD", "£": "GBP", "y": "JPY", "¥": "JPY", "sf": "CHF"}
_CLAUSE = re.compile(r"(?:cr|mr|mm|xr)(?:14)?|d14")
_TOKEN = re.compile(rf"{TENOR_TEXT.pattern}|%|(?:(?!{TENOR_TEXT.pattern})[^\s_,:;()\[\]/%-])+", re.IGNORECASE)
_BLOOMBERG_TICKER = re.compile(r"(\S+) (?:.* )?(?:curncy|corp|index|equity|govt|comdty)", re.IGNORECASE)
_BLOOMBERG_CDS_CODE = re.compile(r"C[A-Z0-9]{2,5}([12])([UEJ])(\d\d?)")
_BLOOMBERG_CDS_ID = re.compile(r"C[A-Z]\d{6}")
_DATASTREAM_CODE = re.compile(r"\S+\([A-Z]{1,4}\)")


class Heading(NamedTuple):
    """An empty string means that the cell does not say."""

    role: str = ""
    entity: str = ""
    tenor: str = ""
    currency: str = ""
    seniority: str = ""
    clause: str = ""
    unit: str = ""
    cds: str = ""  # Set if the cell calls it a CDS.
    code: str = ""  # Set if `entity` is a vendor's code. A real name in another header row replaces it.
    maturity: str = ""  # A bond's.

    @property
    def is_security(self) -> bool:
        return bool(self.entity and (self.code or self.maturity or (self.tenor and (self.cds or self.seniority))))

    def over(self, other: "Heading") -> "Heading":
        """This heading, with `other` filling in what it does not say."""
        return Heading(*(mine or theirs for mine, theirs in zip(self, other, strict=True)))


def read_heading(text: str) -> Heading:
    """A declared title has its field's role, and keeps what else it says.

    >>> read_heading("3M CO SNR XR14 5Y $ - CDS PREM. MID")[:6]
    ('mid', '3M CO', '5Y', 'USD', 'senior', 'XR14')
    """
    heading = _read_heading(str(text))
    if not isinstance(text, DeclaredTitle):
        return heading
    key = title_key(text)[0]
    role = "spread" if key == "yield" else _ROLE_OF.get(key)
    return heading._replace(role=role, unit=title_key(text)[1] or heading.unit) if role else Heading(entity=text)


@lru_cache(maxsize=1 << 15)
def _read_heading(text: str) -> Heading:
    if len(text) > 300:
        return Heading()
    if role := _ROLE_OF.get(word_key(text).replace("%", "")):
        return Heading(role=role, unit="percent" * ("%" in text))
    if numbered := re.fullmatch(r"(?i)px(\d\d?)", text):
        return Heading(role="spread", tenor=tenor_text(numbered[1]))
    if _DATASTREAM_CODE.fullmatch(text):
        return Heading(entity=text, code="yes")
    tokens = [(found.start(), _meaning(found[0])) for found in _TOKEN.finditer(text)]
    meanings = [meaning for _, meaning in tokens]
    first, last = _name_among(meanings)
    name = text[tokens[first][0] : tokens[last][0] if last < len(tokens) else None] if first < last else ""
    heading = _combined([m for m in meanings[:first] + meanings[last:] if m])
    if heading.cds or heading.tenor or heading.role or (heading.unit and not name):
        return heading._replace(entity=name.strip(" _-,:;([/"))
    if ticker := _bloomberg_ticker(text):
        return ticker
    if heading.unit:
        return heading._replace(entity=name.strip(" _-,:;([/"))
    return Heading(entity=text)


def _bloomberg_ticker(text: str) -> Heading | None:
    if not (ticker := _BLOOMBERG_TICKER.fullmatch(text)):
        return None
    if _BLOOMBERG_CDS_ID.fullmatch(ticker[1]):
        return Heading(entity=ticker[1], cds="yes", code="yes")
    if not (code := _BLOOMBERG_CDS_CODE.fullmatch(ticker[1])):
        name, _, market = text.rpartition(" ")
        role = IGNORED if market.lower() in ("equity", "govt", "comdty") else ""
        return None if market.lower() == "corp" else Heading(role, name, code="yes")
    seniority = "senior" if code[1] == "1" else "subordinated"
    currency = {"U": "USD", "E": "EUR", "J": "JPY"}[code[2]]
    return Heading("", ticker[1], tenor_text(code[3]), currency, seniority, cds="yes", code="yes")


def _meaning(token: str) -> Heading | None:
    """None for a word of a name."""
    key = word_key(token)
    if TENOR_TEXT.fullmatch(token):
        return Heading(tenor=tenor_text(token))
    if key in _ROLE_OF and token != "LN":  # In capitals, it is the London market.
        return Heading(role=_ROLE_OF[key], cds="yes" * key.startswith("cds"))
    if key in SENIORITIES:
        return Heading(seniority=SENIORITIES[key])
    if key in CURRENCIES or token.lower() in CURRENCY_SIGNS:
        return Heading(currency=CURRENCY_SIGNS.get(token.lower(), key.upper()))
    if key == "cds":
        return Heading(cds="yes")
    if _CLAUSE.fullmatch(key):
        return Heading(clause=key.upper())
    if key in UNITS or key == "basis":
        return Heading(unit=UNITS.get(key, "bp"))
    return Heading() if key in _FILLERS else None


def _name_among(meanings: list[Heading | None]) -> tuple[int, int]:
    """Where the name starts and ends among a title's words, of which None stands for one with no known meaning.

    The name is what remains when the known words at both ends are taken off. No word after "CDS" is part of it.
    """
    known = [meaning or Heading() for meaning in meanings]
    opens = [bool(m.role or m.tenor or m.cds or m.seniority or m.unit) for m in known]
    words = [i for i, meaning in enumerate(meanings) if meaning is None]
    end = next((i for i, m in enumerate(known) if m.cds and words and i > words[0]), len(meanings))
    after_name = max((i + 1 for i in words if i < end), default=0)
    tenors = [i for i, m in enumerate(known) if m.tenor]
    # Names such as 3M, BP and LOW look like describing words.
    if not words and len(known) > 1:
        looks_like_a_name = not opens[0] or known[0].unit or known[0].role == IGNORED or len(tenors) > 1
        is_the_currency = known[0].currency and not any(m.currency for m in known[1:])
        after_name = int(bool(looks_like_a_name) and not is_the_currency)
    last = next((i for i in range(after_name, len(known)) if opens[i]), len(known)) if after_name else 0
    first = 0
    while words and first < words[0] and (known[first].cds or known[first].role in ("spread", "mid", "bid", "ask")):
        first += 1
        first += tenors == [first] and first < words[0]
    return first, last


def _combined(meanings: list[Heading]) -> Heading:
    heading = Heading()
    for meaning in meanings:
        heading = heading.over(meaning)
    roles = {meaning.role for meaning in meanings} - {""}
    specific = roles.difference(_GENERAL_ROLES)
    if len(specific) > 1:  # As in "Bid-Ask Spread".
        return heading._replace(role=IGNORED)
    return heading._replace(
        role=next((role for role in (*specific, "conventional", "par") if role in roles), heading.role)
    )
