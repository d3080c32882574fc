"""Readers of CSV files and workbooks, as tables, profiles and time series."""
