"""Solves `program`'s linear programs with PIQP, an interior-point method.

PIQP cannot be interrupted, so all but small programs are solved in a child process, which can be
killed. Where that cannot be forked it runs this file, which therefore imports nothing of ours.
"""

import contextlib
import ctypes
import pickle
import signal
import sys
from pathlib import Path
from typing import IO, Any

import numpy as np

_TOLERANCE = 1e-12
_PR_SET_PDEATHSIG = 1


def solve(equalities: Any, inequalities: Any, num_plans: int) -> tuple[Any, Any]:
    """Returns the plan and the multipliers. They may be poor, so the caller measures them."""
    import piqp
    from scipy import sparse

    count = equalities.shape[1]
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = _TOLERANCE
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = _TOLERANCE
    settings.rho_init = settings.delta_init = 1e-9  # The defaults stall on degenerate games.
    settings.max_iter = 150
    solver.setup(
        P=sparse.csc_matrix((count, count)),
        c=-np.eye(1, count, num_plans)[0],
        A=sparse.csc_matrix(equalities),
        b=np.eye(1, equalities.shape[0])[0],
        G=sparse.csc_matrix(inequalities),
        h_u=np.zeros(inequalities.shape[0]),
        x_l=np.where(np.arange(count) < num_plans, 0, -np.inf),
    )
    solver.solve()
    return np.array(solver.result.x[:num_plans]), np.array(solver.result.z_u)


def serve(problem: tuple[Any, Any, int], out: IO[bytes]) -> None:
    """A child's work. On Linux it dies with its parent, and goes first if memory runs out."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
            Path("/proc/self/oom_score_adj").write_text("1000")
    pickle.dump(solve(*problem), out)
    out.flush()


if __name__ == "__main__":
    serve(pickle.load(sys.stdin.buffer), sys.stdout.buffer)
