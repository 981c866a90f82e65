"""The same solvers with the entries on a Spark cluster. Needs the extra `spark`, and Java."""

from .api import complete, lambda_max, svd
from .scoring import predict
from .session import start

__all__ = ["complete", "lambda_max", "predict", "start", "svd"]
