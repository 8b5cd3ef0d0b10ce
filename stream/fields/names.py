"""The usual names of a tick's fields, in table headers and in flat JSON."""

import re
import unicodedata
from collections.abc import Iterable

# Written without case, accents, spaces or punctuation. Where a file has two, the earlier wins.
_NAMES = {
    "ts": """ts tsevent opentime timeopen timestamp siptimestamp exchangetimestamp exchtimestamp
        exchts transacttime transactiontime tradetime exchangetime timeexchange eventtime
        timemsc timestampms timestampus timestampns tsms tsus tsns timems unix unixtime
        unixtimestamp epoch datetime starttime windowstart timeperiodstart gmttime utctime
        timeutc timestamputc datetimeutc utc time date tradedate tradingday dtyyyymmdd yyyymmdd
        dt day observationdate pricedate snappedat createdat localtime closetime localtimestamp
        tsrecv period month datum zeit uhrzeit fecha hora data heure ora tarih
        дата время 日期 时间 時間 交易日期 日付 日時 年月日 時刻 날짜 일자""",
    "symbol": """symbol ticker sym tickersymbol tradingsymbol symroot instrument instrumentname
        instid productid pair currencypair ccypair ric tscode secid security stock code isin
        instrumentid contract asset coin product name series simbolo
        тикер 代码 股票代码 证券代码 銘柄コード コード 銘柄 銘柄名 종목코드""",
    "price": """price tradeprice lastprice px close closeprice closingprice priceclose closelast
        closing pxlast last latest lastpx lasttradedprice ltp tradepx prc adjclose adjustedclose
        closeadj adjcloseprice settle settlement settlementprice settleprice mid midprice
        midclose midc midpoint value rate nav schluss schlusskurs zuletzt letzter kurs preis
        dernier cloture cours prix ultimo cierre precio fechamento preco chiusura prezzo
        zamkniecie ostatnio slot slotkoers simdi kapanis
        цена закрытие 收盘 收盘价 收盤價 收市 价格 成交价 最新价 終値 約定値 現在値 価格 종가""",
    "bid": """bid bidprice bidpx bestbid bestbidprice bidclose closebid bidcloseprice bidc
        ratebid bidpx00 bid1 bidprice1 bid1price bids0price pxbid geld geldkurs""",
    "ask": """ask askprice askpx bestask bestaskprice askclose closeask askcloseprice askc
        rateask askpx00 ask1 askprice1 ask1price asks0price pxask offer ofr offerprice bestoffer
        brief briefkurs""",
    "open": """open openprice openingprice priceopen pxopen opening midopen mido adjopen
        eroffnung eroffnungskurs erster ouverture ouv apertura abertura otwarcie acilis
        открытие откр 开盘 开盘价 開盤價 始値 시가""",
    "high": """high highprice pricehigh pxhigh midhigh midh adjhigh hoch tageshoch hochstkurs
        plushaut maximo maxima massimo najwyzszy yuksek максимум макс
        最高 最高价 最高價 高値 고가""",
    "low": """low lowprice pricelow pxlow midlow midl adjlow tief tagestief tiefstkurs plusbas
        minimo minima najnizszy dusuk минимум мин 最低 最低价 最低價 安値 저가""",
    "bid_open": "bidopen openbid bido",
    "bid_high": "bidhigh highbid bidh",
    "bid_low": "bidlow lowbid bidl",
    "size": """size qty quantity tradesize lastsize lastqty tradevolume volume vol basevolume
        totalvolume volumefrom amount sz shares sharestraded totaltradequantity realvolume
        tickvol tickvolume stucke stuecke stuck volumen wolumen hacim
        объем 成交量 交易量 出来高 数量 거래량""",
    "side": "side takerside aggressorside aggressor direction buysell",
    "buyer_is_maker": "isbuyermaker buyerismaker buyermaker",
    "venue": "venue exchange exch ex mic",
    "condition": "condition conditions cond salecondition tradecondition trscond",
    "seq": "seq",
    "trade_id": "tradeid aggtradeid trdmatchid",
    "marks": "marks",
    # Known, so that they are never taken for symbols or prices, but not read.
    "other": """change changepercent spread trades count vwap openinterest openint oi turnover
        marketcap dividends stocksplits bidsize asksize bidvolume askvolume id index unnamed0""",
}


def plain(name: str) -> str:
    """A name without case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name[:200]).casefold()))


FIELDS = {
    plain(name): (field, rank)
    for field, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}
# Trailing units and currencies, as in "Price (USD)", "close_usd" or "Volume BTC".
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\W*$|[ _](?:in[ _])?(?:usdt?|eur|gbp|jpy|btc)$", re.I)
_BAR_LETTERS = {"t": "ts", "c": "price", "v": "size", "o": "open", "h": "high", "l": "low"}


def field_of(name: str) -> tuple[str, int] | None:
    """The field that a name stands for, and how good a name for it this is (0 is best)."""
    name = re.sub(r"^\d+[a-z]?\. ", "", name.strip()[:200])  # "4. close"
    if found := FIELDS.get(plain(name)):
        return found
    if "%" in name or re.search(r"[(\[].*\b(?:open|high|low|bid|ask)\b", name, re.I):
        return None
    found = FIELDS.get(plain(_UNIT.sub("", name)))
    if not found and re.fullmatch(r"volume[ _]\w{2,6}", name, re.I):
        found = FIELDS["volume"]
    return found and (found[0], found[1] + 1000)


def fields_among(names: Iterable[str]) -> dict[str, list[int]]:
    """For each field, the places of its names, best first."""
    names = list(names)
    lettered = set("ohlc") <= {name.lower() for name in names}
    ranked = []
    for place, name in enumerate(names):
        if lettered and name.lower() in _BAR_LETTERS:
            ranked.append((2000, place, _BAR_LETTERS[name.lower()]))
        elif found := field_of(name):
            ranked.append((found[1], place, found[0]))
    places: dict[str, list[int]] = {}
    for _, place, field in sorted(ranked):
        places.setdefault(field, []).append(place)
    return places
