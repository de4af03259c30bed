"""The model that users write, solve and fit."""

from nkdet.model.lre_model import LREModel

__all__ = ["LREModel"]
