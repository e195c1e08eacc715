"""What the manual of commit 271066f named of `flows.day_chain`, in the form that it had there."""

from breathtalk.catalog.models import bundled_model
from breathtalk.flows.stages import classify, measure
from breathtalk.tasks.belt.day import belt_day as belt_day

MEASURE_VERSION = f"{measure.MEASURE_VERSION}-{bundled_model('encoder').id}"
CLASSIFY_VERSION = classify.CLASSIFY_VERSION
