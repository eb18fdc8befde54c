"""Recompute the five papers' printed numbers: python experiments/reproduce.py [PAPER ...] --out DIR
[--full].
"""

from reproduction.command import main

if __name__ == "__main__":
    main()
