"""Bad input ends with code 2 and one line that names what is wrong."""

from pathlib import Path

import pytest

MODELS = '[[models]]\nfamily = "weibull"\nrate = 0.5\nshape = 1.5\n'
STUDY = f"replications = 10\n{MODELS}[[plans]]\nn = 5\nm = 2\n"
FILES = {
    "good.csv": "time\n1\n2\n3\n",
    "negative.csv": "time\n1\n-2\n",
    "zero.csv": "time,event\n0,1\n2,1\n",
    "study.toml": STUDY,
    "sum.toml": STUDY + "removals = [1, 1]\n",
    "key.toml": STUDY + "removal = [1, 2]\n",
    "rate.toml": STUDY.replace("0.5", "-0.5"),
    "twice.toml": STUDY + '[[estimators]]\nmethod = "mle"\n' * 2,
    "endless.toml": STUDY.partition("\n")[2],
    "broken.toml": "seed = = 1\n",
    "deep.toml": "seed = " + "[" * 5000,
    "empty.toml": "",
    "analysis.toml": '[model]\nfamily = "weibull"\n',
    "unused.toml": '[model]\nfamily = "weibull"\nshape = 2\n',
    "grid.toml": "[plan]\ngroup_size = [1, 2]\n",
}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit negative.csv", "negative.csv -2"),
        ("fit zero.csv", "zero.csv 0"),
        ("fit good.csv --family weibul", "'weibull'"),
        ("fit good.csv --known shape", "NAME=VALUE"),
        ("fit good.csv --known shape=big", "shape number"),
        ("fit good.csv --known shape=0", "shape positive"),
        ("fit good.csv --known shap=1", "'shape'"),
        ("fit good.csv --known rate=1,2", "1 cause"),
        ("fit good.csv --known rate=1 --known shape=1", "nothing"),
        ("fit good.csv --target survival(-1)", "survival(-1) positive"),
        ("fit good.csv --target rate2", "rate2"),
        ("fit good.csv --interval walt", "'wald'"),
        ("fit good.csv --level 95", "level"),
        ("fit good.csv --level nan", "level"),
        ("fit good.csv --group-size 0", "group_size"),
        ("fit good.csv --spec absent.toml", "absent.toml"),
        ("fit good.csv --spec study.toml", "study.toml `study`"),
        ("fit good.csv --spec unused.toml", "unused.toml known"),
        ("fit good.csv --spec grid.toml", "grid.toml one"),
        ("study absent.toml", "absent.toml"),
        ("study .", "folder"),
        ("study good.csv", "good.csv TOML"),
        ("study broken.toml", "broken.toml line 1"),
        ("study deep.toml", "deep.toml TOML"),
        ("study empty.toml", "empty.toml models missing"),
        ("study analysis.toml", "analysis.toml `fit`"),
        ("study sum.toml", "sum.toml plans add up"),
        ("study key.toml", "key.toml 'removals'"),
        ("study rate.toml", "rate.toml rate positive"),
        ("study twice.toml", "twice.toml same rows"),
        ("study endless.toml", "endless.toml replications"),
        ("study study.toml --replications 0", "replications"),
        ("study study.toml --seed -1", "seed"),
        ("study study.toml --cores 0", "cores"),
    ],
)
def test_one_message_and_no_traceback(command, line, words):
    for name in FILES.keys() & line.split():
        Path(name).write_text(FILES[name])
    ran = command(*line.split())
    assert (ran.code, ran.out) == (2, "")
    assert ran.err.startswith("error: ")
    assert ran.err.count("\n") == 1
    assert all(word in ran.err for word in words.split()), ran.err
