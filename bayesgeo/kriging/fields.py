"""Unconditional fields: every structure's component of every variable, at the data and the targets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.sills import root
from bayesgeo.covariance.sites import Pairs, Sites, number_rows, radius_around
from bayesgeo.covariance.structure import kernel_of
from bayesgeo.covariance.terms import Draw, Offsets, Terms
from bayesgeo.errors import InputError
from bayesgeo.likelihood.plan import Plan, field_plan, merge_lags, pairs_of
from bayesgeo.likelihood.sequential import colour
from bayesgeo.problem.problem import layouts

EXACT_VALUES = 1500
"""Up to this many, a field is drawn from its whole covariance matrix."""

NEIGHBOURS, FEWER_NEIGHBOURS = 72, 48
"""For each block of a scalar field; and for a joint field, or one of over `_MANY_SITES`."""

_MANY_SITES = 50_000
MAX_SITES = 200_000


def check_sites(number: int) -> None:
    if number > MAX_SITES:
        raise InputError(
            f"This simulation would need {number:,} points, and the limit is {MAX_SITES:,}. Use fewer targets, or "
            "fewer points in each block."
        )


def _joined(parts: Sequence[Sites], data: int) -> Sites:
    """The first `data` parts have one table of stencils, and the rest another."""
    stencils, shift = (
        (parts[0].stencils + parts[-1].stencils, len(parts[0].stencils.sizes)) if data else (parts[0].stencils, 0)
    )
    coords, sample, member = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("coords", "sample", "member")
    )
    support = np.concatenate([each.support + shift * (i >= data) * (each.support > 0) for i, each in enumerate(parts)])
    return Sites(coords, sample, member, support, stencils, radius_around(coords, stencils))


def _groups(family: Family) -> list[np.ndarray]:
    """The sets of spatial structures that are correlated with each other."""
    linked = (family.partners[:, :, None] == np.arange(len(family.structures))).any(axis=1)
    label = connected_components(linked)[1]
    return [np.flatnonzero(label == x) for x in np.unique(label[[s in family.spatial for s in family.structures]])]


class Fields:
    """Draws fields at the sites of the data, if there are any, and of the targets.

    Independent structures are drawn apart. One with a single term is a mixture of scalar fields, which
    is far cheaper than the joint field that a BMC's or LCCM's terms need.
    """

    def __init__(self, terms: Terms, draws: Sequence[Draw], size: int, data: Sites | None, targets: Sites) -> None:
        self._terms, family, members = terms, terms.family, targets.by_member()
        every, leading = _joined([data, *members] if data else members, bool(data)), len(data or ())
        self._sample = np.unique(every.sample, return_inverse=True)[1], every.sample >= 0
        # Replicates, and targets on samples, are one site of a spatial field.
        self._site = number_rows([*every.coords.T, *every.member.T, every.support])
        sites = every.take(np.unique(self._site, return_index=True)[1])
        sites = replace(sites, sample=np.full(len(sites), -1))
        check_sites(len(sites))
        self.of_targets = leading + (np.arange(size) % len(members))[:, None] * len(targets) + np.arange(len(targets))
        """(variables, targets): where each one lies among the sites of `draw`. The data's sites come first."""
        offsets, first = Offsets.of(family, draws), self._site[:leading].max(initial=-1) + 1
        owns = np.abs(terms.parts(_generic(draws[0]))).any(axis=(2, 3))
        self._groups = [(group, np.flatnonzero(owns[group].any(axis=0))) for group in _groups(family)]
        self._plans: dict[int, tuple[Plan, Pairs]] = {}
        for channels in {self._channels(group, own, size) for group, own in self._groups}:
            exact = len(sites) * channels <= EXACT_VALUES
            neighbours = (
                None if exact else NEIGHBOURS if channels == 1 and len(sites) <= _MANY_SITES else FEWER_NEIGHBOURS
            )
            plan = field_plan(layouts(sites, offsets), first, channels, neighbours, offsets.echoes)
            plan = merge_lags(plan, sites, 1e-14 * sites.radius)
            self._plans[channels] = plan, pairs_of(plan, sites)

    @staticmethod
    def _channels(group: np.ndarray, own: np.ndarray, size: int) -> int:
        return 1 if len(own) == 1 else len(group) * size

    def draw(self, draw: Draw, count: int, rng: np.random.Generator) -> np.ndarray:
        """So many independent fields, as (count, structures, sites, variables)."""
        family, parts, sites = self._terms.family, self._terms.parts(draw), self._site.max() + 1
        size, (sample, has_nugget) = parts.shape[-1], self._sample
        fields = np.empty((count, len(parts), len(self._site), size))
        kernels = {channels: self._terms.kernels(draw, pairs) for channels, (_, pairs) in self._plans.items()}
        for index, structure in enumerate(family.structures):
            if structure not in family.spatial:
                white = rng.normal(size=(count, sample.max() + 1, size))
                fields[:, index] = (white @ root(parts[index, index]).T)[:, sample] * has_nugget[:, None]
        for group, own in self._groups:
            channels = self._channels(group, own, size)
            plan, k, parity = self._plans[channels][0], kernels[channels][own], family.parity[own]
            coloured = partial(
                colour, plan, smooth=any(kernel_of(family.structures[index]).is_smooth for index in group)
            )
            if len(own) == 1:
                scalars = coloured(np.ones((1, 1, 1)), k, parity, rng.normal(size=(count * size, sites)))
                fields[:, group[0]] = (root(parts[group[0], own[0]]) @ scalars.reshape(count, size, -1)).mT[
                    :, self._site
                ]
                continue
            paired = family.partners[np.ix_(group, own)][:, :, None] == group
            m = np.einsum("utij,utv->tuivj", parts[np.ix_(group, own)], paired).reshape(len(own), channels, channels)
            drawn = coloured(m, k, parity, rng.normal(size=(count, sites * channels)))
            fields[:, group] = drawn.reshape(count, sites, len(group), size).swapaxes(1, 2)[:, :, self._site]
        return fields


def _generic(draw: Draw) -> Draw:
    """Parameters with no zero and no symmetry, which show what each term depends on."""
    return {name: 1.0 + np.arange(np.size(x)).reshape(np.shape(x)) for name, x in draw.items()}
