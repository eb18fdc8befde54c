"""What a column's name suggests, where it is none of the usual names of a role.

A hint alone decides nothing: `doubts` weighs it with the column's values.
"""

import re
from enum import Enum, auto

from jaxsurv.reading import vocabulary as words


class Hint(Enum):
    IDENTIFIER = auto()  # id, serial, patient
    COVARIATE = auto()  # sex, dose, repair_time: a known thing that has no role
    MEASUREMENT = auto()  # has a unit that is no time: weight_kg, T (°C)

    LIFETIME = auto()  # rfstime, os_months, time_to_death
    DURATION = auto()  # any other time, such as service_hours
    AGE = auto()

    ENTRY = auto()  # start, _t0, age_at_entry
    INTERVAL_START = auto()  # last inspected
    LOOSE_START = auto()  # baseline, from, start_km
    LOWER_END = auto()  # left, lower
    UPPER_END = auto()  # right, upper, time2
    EXIT = auto()  # stop, end, exit

    STATUS = auto()  # broke, relapse, os_event
    FLAG = auto()  # flag, indicator

    COUNT = auto()  # n, freq, n_failed
    NUMBER = auto()  # number, no: a count, or a serial number
    WEIGHT = auto()  # a count, or a mass
    REMOVALS = auto()  # n_withdrawn, dropouts


def _any_word(stems: str) -> re.Pattern[str]:
    """Matches where a whole word of the name is one of these."""
    return re.compile(rf"\b(?:{stems})\b")


def _whole_name(core: str, filler: str) -> re.Pattern[str]:
    """Matches the core with nothing but filler round it, spaced or not, as in "ageentry"."""
    return re.compile(rf"^(?:(?:{filler}) ?){{0,4}}(?:{core})(?: ?(?:{filler})){{0,4}}$")


_UNITS = (
    "hours|hrs|days|weeks|wks|months|mos|years|yrs|minutes|mins|seconds|secs|cycles|miles|km|revs"
)
_TIME = "time|duration|zeit|dauer|temps|duree|tiempo|duracion|tempo|durata"
_AROUND_A_TIME = (
    f"{_TIME}|{_UNITS}|h|t|age|at|of|in|on|the|study|obs|observation|follow "
    "?up|left|late|delayed|risk|state|interval|test|period|monitoring|point"
)
_ENTRY = (
    "entry|enter|entered|start|started|begin|beginning|l?trunc|truncation|truncated"
    "|enrol+(?:ment|ed)?|recruit(?:ment|ed)?|inclusion|eintritts?(?:alter)?|beginn|debut|entree"
    "|inicio|entrada"
)
_HOW_MANY = "n|no|nr|nb|num|number|qty|quantity|count|cnt|total"
_THINGS = (
    "units?|items?|parts?|pieces|pcs|specimens?|samples?|cases|subjects|patients|animals"
    "|individuals|obs|observations|fail(?:ed|ures?|s)?|deaths|dead|died|events?"
)
_LOST = "withdraw(?:n|als?)|remov(?:ed|als?)|drop ?outs?|lost|survivors|suspensions"

_PATTERNS = {
    Hint.IDENTIFIER: re.compile(
        r"\b(?:p?id|ident\w*|serial\w*|sn|s n|index|idx|row|seq\w*|record|rank|order|unnamed)\b"
        r"|^(?:obs|unit|item|part|specimen|sample|case|patient|subject|animal)(?: ?(?:id|no|nr"
        r"|num|number))?$"
    ),
    Hint.COVARIATE: _any_word(
        r"sex|gender|(?:fe)?male|race|group|grp|arm|treat\w*|trt|rx|drug|placebo|control|dose"
        r"|smok\w*|grade|nodes|batch|lot|supplier|vendor|site|location|position|side|type|mode"
        r"|model|temp|temperature|volt\w*|stress|load|pressure|humidity|speed|current|size"
        r"|length|height|width|diameter|thickness|mass|bmi|score|income|salary|cost|price"
        r"|charges?|prior|previous|history|before|heart|renal|design|rated|nominal|expect\w*"
        r"|predict\w*|remaining|warranty|repair\w*|down ?time|lead ?time|wait\w*|cycle time|date"
        r"|\w*stamp|birth|diagtime|per|prob\w*|rate|limit|pack|educ\w*|school\w*|crp|cig\w*"
        r"|chol\w*|glucose"
    ),
    Hint.MEASUREMENT: re.compile(
        r" (?:kg|g|lbs?|grams?|k?hz|c|k|k?v|[mc]m|k?n|ohms?|bar|psi|rpm)$"
    ),
    Hint.LIFETIME: re.compile(
        rf"surv(?!ivor|iving|ey)|follow|lenfol|tenure|life|lebensdauer|\baval\b|^n ?f$"
        rf"|\b(?:os|pfs|dfs|rfs|efs|dss|tte|ttf|ttp|ttd|fu|fup|los)(?:\b|{_TIME}|{_UNITS})"
        rf"|\b(?:{_TIME}|{_UNITS}|age) ?(?:to|until|till|(?:at|of) (?:death|fail|event|exit))"
        rf"|(?:fail|death|event|study|obs|exit)\w* ?(?:{_TIME}|{_UNITS}|age)\b"
    ),
    Hint.DURATION: re.compile(
        rf"(?:{_TIME}|{_UNITS})\d*\b|\b(?:time|dur\b|elapsed|odometer|mileage|distance|kilomet)"
        r"|^t(?: |\d|$)"
    ),
    Hint.AGE: re.compile(r"\bage(?!n)|(?:entry|start|exit|end|stop)age\b|alter\b"),
    Hint.ENTRY: _whole_name(rf"{_ENTRY}|(?:t|time|age) ?(?:0|zero|in)|tl", _AROUND_A_TIME),
    Hint.INTERVAL_START: _whole_name(
        r"(?:last|previous|prev|prior) ?(?:inspect(?:ed|ion)|seen ok|good)|after|xl", _AROUND_A_TIME
    ),
    Hint.LOOSE_START: _any_word(
        rf"{_ENTRY}|baseline|initial|origin|from|first|onset|delay|(?:t|time|age) ?1|^w$"
    ),
    Hint.LOWER_END: _whole_name("left|lower|low|l", f"{_AROUND_A_TIME}|bound|end"),
    Hint.UPPER_END: _whole_name("right|upper|xr|time ?2", f"{_AROUND_A_TIME}|bound|end"),
    Hint.EXIT: _whole_name("stop|end|exit|finish|to|(?:t|time|age) ?out", _AROUND_A_TIME),
    Hint.STATUS: re.compile(
        r"event|fail|dead|death|died|deceas|mort|churn|relaps|recur|arrest|progress|broke"
        r"|cracked|ruptur|surviv|alive|cens|suspen|observed|outcome|vital|stat\b|status|returned"
        r"|running|run ?out|in service|attrition|\bos\b|ausfall|ausgefallen|ereignis|zensiert"
        r"|panne|fall[oa]\b|zustand|estado|\betat\b|obito|muerte|deces|^vs$"
    ),
    Hint.FLAG: _any_word("flag|ind|indicator"),
    Hint.COUNT: re.compile(
        r"^(?:n|freq\w*|cnt|multiplicity|anzahl|aantal|haufigkeit|effectif|nombre|cantidad"
        r"|frecuencia|pcs|pieces)$|^(?:f|freq\w*|case|count) ?(?:weights?|wts?|count)$"
        rf"|^(?:{_HOW_MANY}) ?(?:of )?(?:{_THINGS})(?: (?:{_THINGS}))?$|^(?:{_THINGS}) ?(?:count"
        rf"|cnt|qty|quantity|freq\w*|failed)$|^(?:{_HOW_MANY}) (?:in|at) (?:group|row|interval"
        r"|class|bin|time)$"
    ),
    Hint.NUMBER: re.compile(
        r"^(?:no|nr|nb|nums?|numbers?|total|amount|units|items|cases|repeats|reps|occurrences|f"
        r"|sample size)$"
    ),
    Hint.WEIGHT: re.compile(r"^(?:w|wts?|wg?h?ts?|weights?|weighting|gewicht|poids|peso)$"),
    Hint.REMOVALS: _whole_name(_LOST, f"{_HOW_MANY}|of|units|items"),
}


def hints_in(header: str) -> frozenset[Hint]:
    spelling = words.name_in_full(header)
    without_unit = words.name_key(header)
    found = {
        hint
        for hint, pattern in _PATTERNS.items()
        if pattern.search(spelling) or pattern.search(without_unit)
    }
    if header.strip() == "#":
        found.add(Hint.NUMBER)
    return frozenset(found)
