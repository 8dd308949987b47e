"""The error for runs that one model cannot take, though another could."""


class UnsuitableModelError(ValueError):
    """Its message speaks of the model's settings, and its ``symptom`` only of the runs."""

    def __init__(self, message: str, symptom: str = "") -> None:
        super().__init__(message)
        self.symptom = symptom
