"""Every public callable has a numpydoc docstring. The oracle is numpydoc's own validation."""

import doctest
import inspect

import public_api
import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import bayesgeo as bg
from bayesgeo.docstrings import with_parameters_of

SWITCHED_OFF = {
    "PR04": "A parameter's type is in its annotation, which mypy checks.",
    "SA01": "Related names are linked from the sentence that needs them, and not from a See Also section.",
    "ES01": "Where the summary and the sections say it all, an extended summary would repeat them.",
    "EX01": "Only the main callables need an example. Those have a test of their own below.",
}
MAIN = """
    Samples read_samples read_drillholes LMC BMC LCCM LMC.fit LMC.simulate LMC.coregionalization Spherical Grid
    Fit.predict Fit.components Fit.factors Fit.simulate Fit.cross_validate Fit.check Fit.save load variogram
    Coregionalization.covariance Coregionalization.coherence realisations.exceedance plot.maps SiteEffect write_maps
""".split()  # noqa: SIM905  As a list, it would take a line for each name.
PUBLIC = {
    line.partition("(")[0]: thing
    for name in sorted(bg.__all__)
    for line, thing in public_api.entries(name, getattr(bg, name))
    if thing is not None
}
CALLABLES = [name for name, thing in PUBLIC.items() if callable(thing)]


def sections_of(thing):
    return NumpyDocString(inspect.getdoc(thing))


def described(section):
    """The names in a section, of which several may share an entry."""
    return [name for entry in section for name in entry.name.split(", ")]


@pytest.mark.parametrize("name", PUBLIC)
def test_numpydoc_finds_no_fault(name):
    allowed = set(SWITCHED_OFF)
    if name in public_api.RESULTS:
        # Users read these and do not construct them, so they describe attributes and not parameters.
        allowed.add("PR01")
    errors = validate(f"bayesgeo.{name}")["errors"]
    assert [f"{code}: {message}" for code, message in errors if code not in allowed] == []


@pytest.mark.parametrize("name", public_api.RESULTS)
def test_a_result_describes_its_attributes(name):
    fields = {field for field in inspect.signature(PUBLIC[name]).parameters if not field.startswith("_")}
    assert set(described(sections_of(PUBLIC[name])["Attributes"])) == fields


@pytest.mark.parametrize("name", [name for name in CALLABLES if not inspect.isclass(PUBLIC[name])])
def test_whatever_has_a_result_describes_it(name):
    """numpydoc looks for a `return` in the source, and so passes over class methods. This reads the annotation."""
    has_result = inspect.signature(PUBLIC[name]).return_annotation is not None
    assert bool(sections_of(PUBLIC[name])["Returns"]) == has_result


@pytest.mark.parametrize("name", MAIN)
def test_a_main_callable_has_an_example_that_is_run(name):
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[name]))
    assert examples
    assert not any(example.options.get(doctest.SKIP) for example in examples)


def test_shared_parameters_follow_the_signature_and_give_way_to_a_class_s_own():
    class Base:
        """A base.

        Parameters
        ----------
        first, second
            Shared.
        third
            Shared too.
        """

    @with_parameters_of(Base)
    class Child:
        """A child.

        Parameters
        ----------
        third
            Its own.

        Examples
        --------
        None.
        """

        def __init__(self, first, second, third):
            pass

    sections = sections_of(Child)
    assert described(sections["Parameters"]) == ["first", "second", "third"]
    assert [entry.desc for entry in sections["Parameters"]] == [["Shared."], ["Its own."]]
    assert sections["Examples"] == ["None."]
