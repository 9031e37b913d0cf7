"""What a job makes of its input, before it samples anything."""

import warnings
from contextlib import suppress
from typing import NamedTuple
from unittest.mock import patch

import fertjax as fj
from fertjax.reading.populations import Populations
from fertjax.results.driver import Job


class Admitted(NamedTuple):
    job: Job | None
    found: Populations | None
    said: str
    """Its error, warnings, doubts and problems."""


class _Stop(Exception):
    pass


def admitted(function, *arguments, **options):
    seen, said = [None, None], []

    def stop(job, options, found, record):
        seen[:] = job, found
        said.extend([*found.doubts.values(), *found.problems.values()])
        if forecaster := getattr(job, "forecaster", None):  # Forecasts keep their own problems.
            said.extend(getattr(getattr(forecaster, "surfaces", None), "problem", ()))
        said.extend(job.yearly.faults.values() if hasattr(job, "yearly") else ())
        raise _Stop

    with warnings.catch_warnings(record=True) as caught, patch.object(Job, "__init__", stop):
        warnings.simplefilter("always", fj.DataWarning)
        with suppress(_Stop):
            try:
                function(*arguments, **options)
            except fj.InputError as error:
                said.append(str(error))
    return Admitted(
        *seen, " ".join(filter(None, [*said, *(str(warning.message) for warning in caught)]))
    )
