"""Estimators run over simulated samples."""

LEFT_OUT_COLUMNS = ["cell", "target", "estimator", "loss", "prior", "interval", "reason", "count"]
