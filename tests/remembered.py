"""Long computations that many tests repeat, done once in a session for all of its processes.

A result is reused only for arguments that are equal bit for bit, on as many threads. So a test
sees what it would have computed, and all that comes before and after the computation still runs.
A test of repeatability or of resuming, or one that patches a solver, is marked `afresh`.
"""

import hashlib
import io
import pickle
import uuid

from spectjoint.assess import alignment, consistency
from spectjoint.compiled import thread_count
from spectjoint.methods.slice import fast, solid_body
from spectjoint.physics import exposure
from spectjoint.steps.reconstruct import scan


class Store:
    def __init__(self, folder):
        self._folder = folder
        folder.mkdir(exist_ok=True)

    def replace_long_functions(self, monkeypatch):
        for module, name in (
            (exposure, "scatter_fields"),
            (alignment, "check_map"),
            (consistency, "check"),
            (fast, "solve"),
            (solid_body, "solve"),
        ):
            monkeypatch.setattr(module, name, self._once(getattr(module, name)))
        monkeypatch.setattr(scan, "solver_for", self._solving_once(scan.solver_for))

    def _once(self, function):
        def remembered(*arguments, **options):
            values = [value for value in arguments if not callable(value)]  # not a progress bar
            path = self._path(function.__module__, function.__name__, values, options)
            if path.exists():
                return pickle.loads(path.read_bytes())
            return _kept(path, function(*arguments, **options))

        return remembered

    def _solving_once(self, solver_for):
        """A scan that was solved before goes to its last state in one step."""

        def remembering(task):
            path = self._path(task.problem, task.settings, task.joint)
            solver = solver_for(task)
            step = solver.advance

            def advance(state):
                if path.exists():
                    return pickle.loads(path.read_bytes())
                after = step(state)
                return _kept(path, after) if after.is_finished else after

            solver.advance = advance
            return solver

        return remembering

    def _path(self, *values):
        pickler = pickle.Pickler(stream := io.BytesIO(), protocol=4)
        pickler.fast = True  # or equal values would differ by which of their parts are shared
        pickler.dump((thread_count(), values))
        return self._folder / hashlib.sha256(stream.getvalue()).hexdigest()


def _kept(path, value):
    """Another process sees the whole file or none."""
    draft = path.with_name(uuid.uuid4().hex)
    draft.write_bytes(pickle.dumps(value))
    draft.replace(path)
    return value
