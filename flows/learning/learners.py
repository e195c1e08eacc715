"""Which learner trains and scores each sensor's models."""

from breathtalk.flows.learning.accelerometer import AccelerometerLearner
from breathtalk.flows.learning.belt import BeltLearner
from breathtalk.flows.learning.learner import Learner
from breathtalk.flows.learning.throat import ThroatLearner
from breathtalk.schemas.errors import SettingsError

LEARNERS: dict[str, type[Learner]] = {
    "belt": BeltLearner,
    "accelerometer": AccelerometerLearner,
    "throat": ThroatLearner,
}


def learner_of(sensor: str) -> type[Learner]:
    """The learner of the sensor with this name. Raises SettingsError if it has none."""
    if sensor not in LEARNERS:
        raise SettingsError(f"The {sensor} has no method to train or evaluate. Choose another --sensor.")
    return LEARNERS[sensor]
