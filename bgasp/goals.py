"""What runs are made for. Give one to `Emulator.suggest`, `Emulator.answer` or `bgasp.campaign`."""

from bgasp._acquisition.exceedance import Exceedance
from bgasp._acquisition.goal import Answer
from bgasp._acquisition.match import Match
from bgasp._acquisition.optimum import Maximise, Minimise
from bgasp._acquisition.variance import Accuracy

__all__ = ["Accuracy", "Answer", "Exceedance", "Match", "Maximise", "Minimise"]

for _name in __all__:
    globals()[_name].__module__ = __name__
