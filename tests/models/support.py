"""A model's job and its checks of each population, without sampling."""

import inspect

import numpy as np

import fertjax as fj
from fertjax.models import checking
from fertjax.models.api import ModelJob
from fertjax.models.tracing import stacked


def job_of(model, data, **options):
    parameters = list(inspect.signature(fj.fit_model).parameters.values())[2:]
    return ModelJob(model, data, {each.name: each.default for each in parameters} | options)


def problems_of(model, data, **options):
    """Why each population is invalid; empty if it is not."""
    job, texts = job_of(model, data, **options), []
    for case in job.cases(np.arange(len(job.found.keys))):
        if case.problem:
            texts.append(case.problem)
            continue
        rows = stacked(job.tracer, [case])
        texts += checking.problems(checking.probe_all(job.tracer.model(case.form), rows), rows)
    return texts
