"""Does a fitted model describe its data? Each module looks for some kinds of misfit."""
