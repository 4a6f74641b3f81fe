"""The formats of `write_maps`. Each module gives a `FORMAT`, which `output.export` lists under its ending."""
