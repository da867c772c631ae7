"""Which marks beside an amount name a currency, and not a magnitude or a unit."""

import re
import unicodedata

# What may stand beside an amount. Only some of the codes are currencies.
AFFIX = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|[A-Z]{3}|kr\.?|zł|Kč"

# ISO 4217, but for KGS, which beside a number is far more often kilograms than som.
_CURRENT = """
AED AFN ALL AMD AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD
CDF CHF CLF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD
GNF GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KHR KMF KPW KRW KWD KYD KZT LAK
LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD
OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN
SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XCG XDR
XOF XPF YER ZAR ZMW ZWG
"""
_FORMER_OR_INFORMAL = """
ANG ATS BEF BYR CNH CUC CYP DEM EEK ESP FIM FRF GRD HRK IEP ITL LTL LUF LVL MTL NIS NLG NTD PTE RMB
RUR SFR SIT SKK SLL STG VEF ZWL BTC ETH
"""
_CODES = frozenset((_CURRENT + _FORMER_OR_INFORMAL).split())
# Thousands, millions and billions of dollars.
_SCALED_DOLLARS = ("K$", "M$", "MM$", "MN$", "B$", "BN$", "G$", "T$")
_SAME = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "kr.": "kr", "RMB": "CNY"}

_SIGNS = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]"
# The codes that can hardly mean anything else, in any case and any place.
_COMMON_CODES = """
USD EUR GBP JPY CHF CAD AUD NZD CNY RMB HKD SGD KRW INR SEK NOK DKK PLN CZK HUF BRL MXN ZAR
"""
_COMMON = frozenset(_COMMON_CODES.split())
_NAMES = ("DOLLAR", "EURO", "POUND", "YEN")
# The codes that a heading may well end in by chance.
_ALSO_WORDS = ("ALL", "BAM", "BOB", "CUP", "DEM", "GEL", "MAD", "MOP", "PEN", "SIT", "SOS", "TOP")
_DOLLARS = """
USD AUD BBD BMD BND BSD BZD CAD FJD GYD HKD JMD KYD LRD NAD NZD SBD SGD SRD TTD TWD XCD
"""
_POUNDS = "GBP EGP FKP GIP LBP SDG SHP SSP SYP"
# The codes that each sign, name and informal code may stand for.
_CODES_OF = {
    "$": f"{_DOLLARS} ARS BRL CLP COP CUP CVE DOP MOP MXN NIO TOP UYU WST",
    "DOLLAR": _DOLLARS,
    "US DOLLAR": "USD",
    "US$": "USD",
    "A$": "AUD",
    "AU$": "AUD",
    "C$": "CAD NIO",
    "CA$": "CAD",
    "HK$": "HKD",
    "MX$": "MXN",
    "NT$": "TWD",
    "NZ$": "NZD",
    "R$": "BRL",
    "S$": "SGD",
    "€": "EUR",
    "EURO": "EUR",
    "£": _POUNDS,
    "POUND": _POUNDS,
    "¥": "JPY CNY",
    "YEN": "JPY",
    "₹": "INR",
    "₩": "KRW KPW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "KR": "DKK ISK NOK SEK",
    "ZŁ": "PLN",
    "KČ": "CZK",
    "RMB": "CNY",
    "CNH": "CNY",
    "NIS": "ILS",
    "NTD": "TWD",
    "SFR": "CHF",
    "STG": "GBP",
}


def is_currency(affix: str) -> bool:
    """Return whether a match of `AFFIX` names a currency."""
    is_code = len(affix) == 3 and affix.isalpha()
    return affix in _CODES if is_code else affix not in _SCALED_DOLLARS


def usual_name(currency: str) -> str:
    """Return the one name that a currency's spellings share, such as € for both EUR and €."""
    return _SAME.get(currency, currency)


def codes_of(mark: str) -> frozenset[str]:
    """Return the currencies that a sign, a code or a name may stand for, or none if it is unknown.

    For example, $ may be any dollar or peso, and "euros" is EUR.
    """
    mark = unicodedata.normalize("NFKC", mark).strip()
    plain = mark.upper().rstrip(".")
    if codes := _CODES_OF.get(plain) or _CODES_OF.get(plain.removesuffix("S")):
        return frozenset(codes.split())
    if plain in _CODES:
        return frozenset([plain])
    within = named_in(mark)
    return codes_of(within) if within and within != mark else frozenset()


def named_in(heading: str) -> str | None:
    """Return the currency that a heading names, if it names exactly one.

    Many codes are words too. So one that is seldom used counts only in brackets, after "in", or at
    the end.
    """
    marks: set[str] = set(re.findall(_SIGNS, heading))
    # This parts the words of LossUSD and kEUR too.
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z]{3})", " ", heading).upper())
    marks.update(word for word in words if word in _COMMON or word.removesuffix("S") in _NAMES)
    marks |= _CODES.intersection(re.findall(r"(?:[(\[]|\bin )([A-Z]{3})\b(?! *[^\W\d])", heading))
    if len(words) > 1 and words[-1] in _CODES and words[-1] not in _ALSO_WORDS:
        marks.add(words[-1])
    if not marks or not frozenset.intersection(*map(codes_of, marks)):
        return None
    return min(sorted(marks), key=lambda mark: len(codes_of(mark)))


def stated_in(title: str) -> str | None:
    """Return the currency that a title states, as in "All amounts in USD" or "Claims (€)".

    A title is free text, so a currency that it merely mentions does not count: "CAD department".
    """
    in_brackets = r"[(\[][^)\]]*[)\]]"
    at_the_end = r"\b(?:in|currency:?) +(?:US |thousands of )?\S+\W*$"
    word_and_code = r"^\w+ [A-Z]{3}$"
    pattern = f"{in_brackets}|{at_the_end}|{word_and_code}"
    statements = re.findall(pattern, title.strip(), re.IGNORECASE)
    return named_in(" ".join(statements))


def has_scale(text: str) -> bool:
    """Return whether a heading or a title says that the amounts are in thousands or millions."""
    in_words = r"thousand|million|(?<![\d.,'’])['’]?000s?\b|\b(?:mio|tsd)\b"
    currency = "|".join(["[$€£¥]", *sorted(_COMMON)])
    in_letters = rf"(?:\b|_)[kmt](?:{currency})|(?:{currency}) ?(?:k|m|mn|bn)\b"
    return re.search(f"{in_words}|{in_letters}", text, re.IGNORECASE) is not None
