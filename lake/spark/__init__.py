"""The cluster: starting a session, what it can do, and running Python work on it."""

from .preparing import prepare_spark
from .session import SparkSettings, delta_coordinates, start_spark

__all__ = ["SparkSettings", "delta_coordinates", "prepare_spark", "start_spark"]
