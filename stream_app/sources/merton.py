"""The one import from outside `stream_app.api` that the manual of release 0.1 showed."""

from stream_app.credit_models.merton import fit_merton

__all__ = ["fit_merton"]
