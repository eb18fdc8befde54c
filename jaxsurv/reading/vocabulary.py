"""The names and values that people use in life data, and how spellings are reduced to them."""

import re
import unicodedata


def terms(text: str) -> frozenset[str]:
    return frozenset(term.strip() for term in text.split(","))


TIME_UNITS = terms(
    "ms, s, sec, secs, second, seconds, min, mins, minute, minutes, h, hr, hrs, hour, hours, d, "
    "day, days, wk, wks, week, weeks, mo, month, months, y, yr, yrs, year, years, cycle, cycles, "
    "kcycles, km, mi, miles, rev, revs, revolutions, mpa, gpa"
)

LIFETIME_NAMES = terms(
    "times, duration, durations, life, lifetime, lifetimes, life time, ttf, time to failure, "
    "time to event, failure time, failure times, fail time, event time, survival time, test "
    "time, run time, runtime, elapsed time, operating time, time on test, state end time, time "
    "to f or s, futime, cycles to failure, hours to failure, operating hours"
)
UNIT_NAMES = terms(
    "hours, hrs, days, weeks, months, years, minutes, seconds, cycles, miles, km, mileage, week"
)
WEAK_STATUS_NAMES = terms("state, outcome, result, condition, delta, e")
WEAK_REMOVAL_NAMES = terms("r, ri, r i")

# Each role's names, from the surest to the loosest. Where two columns fit a role, the surer one has
# it.
NAMES = {
    "time": (terms("time"), LIFETIME_NAMES, UNIT_NAMES, terms("t, x"), terms("age")),
    "event": (
        terms("event"),
        terms(
            "status, failed, failure, fail, is failed, is failure, event observed, observed, f "
            "s, f or s, state f or s, dead, death, died, fustat, event indicator, failure "
            "indicator, event flag, failure flag, event status, failure status, unit status, "
            "event type"
        ),
        WEAK_STATUS_NAMES,
    ),
    "censored": (
        terms("censored"),
        terms(
            "is censored, right censored, suspended, is suspended, suspension, survived, runout, "
            "run out"
        ),
    ),
    "cause": (
        terms("cause"),
        terms(
            "failure mode, failure cause, cause of failure, cause of death, mode of failure, "
            "failure type"
        ),
        terms("mode, causes"),
    ),
    "count": (
        terms("count"),
        terms("counts, qty, quantity, number in state, number of units, no of units, of units"),
        terms("number in stage, num in stage, no in stage, num in state, no in state, in state"),
    ),
    "removed": (
        terms("removed"),
        terms(
            "removals, removal, withdrawn, withdrawals, units removed, number removed, n removed"
        ),
        WEAK_REMOVAL_NAMES,
    ),
}
USUAL_ROLE = {name: role for role, ranks in NAMES.items() for names in ranks for name in names}

# Packages disagree on what 1 means in these, so only words in the cells, or a flag, can settle it.
DOUBTFUL_STATUS = re.compile(r"^(c|d|failures|events|deaths)$|\b(cens|cnsr|suspen|status)")
INTERVAL_ENDS = terms(
    "left, right, lower, upper, xl, xr, lower bound, upper bound, last inspected, time2"
)

FAILED_WORDS = terms(
    "f, failed, fail, failure, event, dead, death, died, deceased, broken, exact, observed, "
    "uncensored, ausgefallen, fallo, falla, défaillant"
)
CENSORED_WORDS = terms(
    "suspended, suspension, susp, censored, censor, right censored, survived, survivor, alive, "
    "running, working, unfailed, not failed, no failure, runout, run out, removed, withdrawn, "
    "zensiert, censurado, censuré"
)
# As a cause these could be labels.
CENSORED_CODES = terms(
    "s, c, rc, right, ok, pass, passed, cens, sus, suspend, intact, living, surviving, "
    "operating, in service, still running, still working, still alive, did not fail, no fail, no "
    "event"
)
CENSORED_PHRASE = re.compile(
    r"censor|suspended|lost to|ltfu|end of (test|study|follow)|(event|failure) free|^kein "
)
TRUE_WORDS = terms("1, true, t, yes, y")
FALSE_WORDS = terms("0, false, no, n")
OTHER_FLAGS = terms("ja, nein, nee, oui, non, si, sí, sim, não, no, wahr, falsch, vrai, faux")
UNSUPPORTED_WORDS = terms("left, left censored, lc, l, interval, interval censored, ic, i")
MISSING_WORDS = terms(
    ", ?, *, -, --, ., –, —, na, n/a, nan, <na>, null, none, unknown, masked, missing"
)

RIGHT_CENSORED_ONLY = (
    "jaxsurv fits failures and right-censored times only, not left- or interval-censored ones"
)

_BRACKETED = re.compile(r"[(\[{][^()\[\]{}]*[)\]}]")
_WHOLE_NUMBER = re.compile(r"[+-]?\d{1,15}(\.\d*|,0{1,2})?(e[+-]?\d{1,2})?")
_LONGEST_NAME = 200


def name_key(header: str) -> str:
    """A header without its case, punctuation or unit: "failureTime, h" gives "failure time"."""
    words = _words(_BRACKETED.sub(" ", unicodedata.normalize("NFKC", header[:_LONGEST_NAME])))
    if len(words) > 1 and words[-1] in TIME_UNITS:
        rest = " ".join(words[:-1]).removesuffix(" in")
        if any(rest in names for names in NAMES["time"]):
            return rest
    return " ".join(words)


def name_in_full(header: str) -> str:
    """As `name_key`, but with the unit and without accents: "Durée (h)" gives "duree h"."""
    decomposed = unicodedata.normalize("NFKD", header[:_LONGEST_NAME])
    plain = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return " ".join(_words(re.sub(r"(?<=[a-z])(?=[A-Z]{2})", " ", plain)))  # as in patientID


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def value_key(text: str) -> str:
    """A status or a label without its case or spacing. "1.0" gives "1"."""
    key = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    if _WHOLE_NUMBER.fullmatch(key) and (number := float(key.replace(",", "."))).is_integer():
        return str(int(number))
    return re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", key)
