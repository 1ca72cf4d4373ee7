"""The three functions of scalable models. Each has a module of its own."""

from spiceloop.api.scalable_fitting import scalable_fit
from spiceloop.api.scalable_prediction import scalable_predict
from spiceloop.api.scalable_sampling import scalable_sample

__all__ = ["scalable_fit", "scalable_predict", "scalable_sample"]
