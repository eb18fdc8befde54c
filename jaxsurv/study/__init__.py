"""Estimators run over simulated samples."""
