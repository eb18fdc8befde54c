"""One line for each sample of the families named, or of all. Exits with 1 if any is wrong."""

import sys
import time

from tests.zoo.formulas import ZOO
from tests.zoo.verdicts import Verdict, examine, family


def _described(error):
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def _verdicts(name):
    try:
        family(name)
    except Exception as error:
        yield Verdict(False, f"{name}: not defined; {_described(error)}")
        return
    for index in range(3):
        try:
            yield examine(name, index)
        except Exception as error:
            yield Verdict(False, f"{name}, sample {index}: {_described(error)}")


def main(names):
    if unknown := [name for name in names if name not in ZOO]:
        sys.exit(f"the zoo has no {unknown[0]}; it has {', '.join(ZOO)}")
    wrong = 0
    started = time.process_time()
    for name in names or ZOO:
        for is_right, reason in _verdicts(name):
            wrong += not is_right
            seconds, started = time.process_time() - started, time.process_time()
            print(f"{'right' if is_right else 'WRONG'} {seconds:4.1f}s {reason}", flush=True)
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
