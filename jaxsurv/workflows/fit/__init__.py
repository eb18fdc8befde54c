"""Estimators run over one real sample.

`run.fit` reads the data and the spec, `preparation` makes the setting, and `analysis` runs the
estimators and keeps the maximum of the likelihood. The criteria (`fitted`), the curves (`drawing`)
and the tests (`goodness`) all start from that maximum; none of them searches for it again.
"""
