"""Runs studies without a worker process, for tests that are not about isolation."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import pytest

import mcbench
from mcbench.study.outcomes import Outcome, Point
from mcbench.study.run import worker
from mcbench.study.run.parallel import choice


class Studies:
    """Writes and runs a config. `batches` are the tasks that the last one had to perform."""

    # A test file that defines plugins must not read results by a written path, as that would make
    # them the plugins' input.
    out = Path("out")

    def __init__(self, cli):
        self.cli, self.batches = cli, []

    def execute(self, batches, plugins, before_start):
        messages = []
        server = worker.Server(plugins, messages.append, is_remote=False)
        for batch in batches:
            self.batches.append(batch)
            for task in pickle.loads(pickle.dumps(batch)):
                server.serve(task)
                outcomes, points = [], []
                for message in messages:
                    if isinstance(message, Point):
                        points.append(message)
                    elif isinstance(message, Outcome):
                        outcomes.append(replace(message, points=points))
                        points = []
                messages.clear()
                yield task, outcomes

    def attempt(self, *flags, **config):
        self.batches = []
        Path("study.yaml").write_text(json.dumps({"threads": 1} | config))
        self.status, self.output = self.cli("run", "study.yaml", "--out", "out", *flags)

    def run(self, *flags, **config):
        self.attempt(*flags, **config)
        assert self.status in (0, 1), self.output
        return mcbench.load_results("out")

    @property
    def performed(self):
        return [task for batch in self.batches for task in batch]


@pytest.fixture
def studies(cli, monkeypatch):
    found = Studies(cli)
    monkeypatch.setattr(choice, "one_at_a_time", found.execute)
    monkeypatch.setattr(worker.Server, "_freeze_long_lived_objects", lambda self: None)
    monkeypatch.setattr(worker, "resident_at_rest", lambda: 0)
    monkeypatch.setattr(worker.clock, "watch_compiler", lambda watcher: None)
    return found
