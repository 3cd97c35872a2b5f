"""What a column's heading says: that it names a field, such as the close, or identifies assets."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from seawall.io._options import spell
from seawall.io._reading import Reading, listing, quote


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """A heading without its case, accents and punctuation."""
    plain = unicodedata.normalize(
        "NFKD", heading.casefold().replace("%", "pct").replace("\u0131", "i")
    )
    return "".join(filter(str.isalnum, plain))


# Each role's headings, in order of preference.
_HEADINGS = {
    "close": "adjclose adjustedclose closeadj adjusted adjprice adjustedprice "
    "totreturnindexgrossdvds close closelast closing pxlast last price prc prccd prccm dlyprc "
    "settle schluss schlusskurs zuletzt letzter clôture dernier cierre último chiusura "
    "fechamento slot slotkoers zamknięcie stängning kapanis закрытие цена 收盘 收盘价 終値 종가 "
    "şimdi trdprc1",
    "return": "ret return returns totalreturn dailyreturn monthlyreturn dlyret mthret trt1m retx "
    "rendite rendement pctchg pctchange changepct chgpct pctvar varpct 涨跌幅",
    "open": "open opening pxopen openprc prcod eröffnung eröffnungskurs erster ouverture ouv "
    "apertura abertura otwarcie acilis открытие откр 开盘 开盘价 始値 시가",
    "high": "high pxhigh askhi prchd hoch tageshoch höchst plushaut máximo máxima massimo hoog "
    "najwyższy yüksek максимум макс 最高 最高价 高値 고가",
    "low": "low pxlow bidlo prcld tief tagestief tiefst plusbas mínimo mínima laag najniższy "
    "düşük минимум мин 最低 最低价 安値 저가",
    "volume": "volume vol pxvolume cshtrd volumen umsatz stücke volumi wolumen hacim объём "
    "成交量 出来高 거래량",
    "other": "adjopen adjhigh adjlow adjvolume prevclose preclose previousclose openinterest",
}
_ROLES = {key(word): role for role, words in _HEADINGS.items() for word in words.split()}
_RANKS = {word: rank for rank, word in enumerate(_ROLES)}
# Which to suggest. A heading that is not known is likelier the close than a high or a volume is.
_LIKELIHOOD = {"close": 0, "return": 0, None: 1}
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+|%")
_DECORATION = re.compile(r"^\d{1,2}[a-z]?\. +| *\((?:USD|EUR|GBP|CHF|JPY|CNY|[$€£¥])\)$")
_IDENTIFIER = re.compile(
    r".*(?:ticker|symbol|code|name|isin|cusip|sedol|figi|代码|コード)|permno|permco|gvkey|cik|tic"
    r"|ric|wkn|comnam|conm|stkcd|secid|(?:asset|security|stock|instrument|company|fund|perm)?(?:id)?"
)


def _word(heading: str) -> str:
    word = key(_DECORATION.sub("", heading))
    return word if word in _ROLES else word.removesuffix("price").removeprefix("price")


def role(heading: str) -> str | None:
    """Which field the whole heading names, if any."""
    return _ROLES.get(_word(heading))


@lru_cache(maxsize=4096)
def split_field(heading: str) -> tuple[str, str] | None:
    """The asset and the field in a heading such as "AAA.Close" or "Adj Close_AAA"."""
    heading = _DECORATION.sub("", heading)
    if role(heading):
        return "", heading
    words = list(_WORD.finditer(heading))
    for count in range(min(len(words) - 1, 4), 0, -1):
        start, end = words[-count].start(), words[count - 1].end()
        for asset, field in ((heading[:start], heading[start:]), (heading[end:], heading[:end])):
            if role(field):
                return asset.strip(" ._-:,/|()'"), field.strip(" ._-:,/|()'")
    return None


def is_identifier(heading: str) -> bool:
    return bool((word := key(heading)) and _IDENTIFIER.fullmatch(word))


def count_fields(headings: Sequence[str]) -> int:
    """Zero for a row of tickers, among which LOW or OPEN may stand."""
    distinct = set(filter(None, headings))
    roles = list(filter(None, map(role, distinct)))
    telling = "close" in roles or len(set(roles)) > 2 or {"return", "volume"} <= set(roles)
    return len(roles) if telling and (3 * len(roles) > len(distinct) or len(set(roles)) > 3) else 0


def choose_field(fields: Sequence[str], reading: Reading) -> str:
    """The field asked for, or else the return or the close, as suits the reader."""
    fields = list(dict.fromkeys(fields))
    wanted = reading.options["field"]
    if wanted is not None:
        found = [field for field in fields if field == wanted]
        found += [field for field in fields if key(wanted) in (key(field), _word(field))]
    elif len(fields) == 1:
        found = fields
    else:
        roles = ("return", "close") if reading.kind == "returns" else ("close", "return")
        found = [field for field in fields if role(field) in roles]
        found.sort(key=lambda field: (role(field) != roles[0], _RANKS[_word(field)]))
    if not found:
        cause = f"there is no field {wanted!r}" if wanted else "each asset has several fields"
        likeliest = min(fields, key=lambda field: _LIKELIHOOD.get(role(field), 2))
        raise reading.error(
            f"{cause}; choose among {listing(map(quote, fields), 12)}, as with "
            f"{spell('field', likeliest)}"
        )
    field = found[0]
    if wanted is None and len(fields) > 1:
        other = next(other for other in fields if other != field)
        reading.note(f"took the field {quote(field)}; for another, use {spell('field', other)}")
    if "pct" in key(field):
        reading.prose += " %"
    return field
