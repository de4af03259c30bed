"""What a saved file holds of each object. The names of the kinds and of their parts are format 1.

A change to a part, or to a field of one of the records, must still open the files in `tests/saved`.
"""

from nkdet.saving.estimates import register_estimates
from nkdet.saving.models import register_models
from nkdet.saving.results import register_results
from nkdet.storage.archive import load, save
from nkdet.storage.foreign import register_foreign

register_foreign()
register_models()
register_estimates()
register_results()

__all__ = ["load", "save"]
