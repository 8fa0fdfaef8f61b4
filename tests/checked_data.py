"""What `fit` would say of some data before it searches."""

from gesmag._fitting.fit import prepared
from gesmag._views.warnings import warning_for


def warnings_of(data, **options):
    return tuple(map(warning_for, prepared(data, options).troubles))
