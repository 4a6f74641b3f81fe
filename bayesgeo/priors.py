"""Priors that can replace a parameter's default.

Numbers are in the units of the parameter: ranges in those of the coordinates, angles in degrees,
and sills in those of the variables after their transform. Arguments are named as in PyMC.

Examples
--------
>>> import bayesgeo as bg
>>> bg.Exponential(range=bg.priors.Uniform(0.5, 3.0))
Exponential(range=Uniform(lower=0.5, upper=3.0))
"""

from bayesgeo.covariance.priors import LKJ, Beta, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform

__all__ = ["LKJ", "Beta", "Gamma", "HalfNormal", "InverseGamma", "LogNormal", "Normal", "Uniform"]
