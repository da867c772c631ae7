"""Which marks beside an amount name a currency, and not a magnitude or a unit."""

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


def is_currency(affix: str) -> bool:
    """Return whether a match of `AFFIX` names a currency."""
    is_code = len(affix) == 3 and affix.isalpha()
    return affix in _CODES if is_code else affix not in _SCALED_DOLLARS


def usual_name(currency: str) -> str:
    """Return the one name that a currency's spellings share, such as € for both EUR and €."""
    return _SAME.get(currency, currency)
