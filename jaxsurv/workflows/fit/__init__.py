"""Estimators run over one real sample."""
