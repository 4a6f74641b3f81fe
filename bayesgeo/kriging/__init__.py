"""Cokriging and kriging analysis, mixed over posterior draws."""
