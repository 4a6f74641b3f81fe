"""Drillholes: from collar, survey and assay tables to samples."""
