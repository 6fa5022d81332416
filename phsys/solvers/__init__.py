"""The solvers of checks and corrections, and the interface for writing one's own.

A solver is a frozen dataclass of settings with one method and no run state. Wherever a solver is
expected, a string stands for a default instance.
"""

from .auto import Auto
from .base import Candidate, Certificate, CheckProblem, CheckSolver, NearestSolver, Problem
from .cutting_plane import CuttingPlane
from .eao import EAO
from .eao_check import EAOCheck
from .hamiltonian import Hamiltonian
from .lbfgs import LBFGS
from .monitor import Monitor, Progress
from .peak_sqp import PeakSQP
from .sdp import SDPCheck

__all__ = [
    "EAO",
    "LBFGS",
    "Auto",
    "Candidate",
    "Certificate",
    "CheckProblem",
    "CheckSolver",
    "CuttingPlane",
    "EAOCheck",
    "Hamiltonian",
    "Monitor",
    "NearestSolver",
    "PeakSQP",
    "Problem",
    "Progress",
    "SDPCheck",
]
