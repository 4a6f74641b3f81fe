"""Workbooks. Calamine reads what cells store; a module for each format reads how they are shown."""
