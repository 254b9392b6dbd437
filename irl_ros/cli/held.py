"""``irl fit --checkpoint FILE`` with no log: the result of what the file holds."""

import argparse

from irl_ros.checkpoint.store import read_checkpoint
from irl_ros.config import load_config
from irl_ros.config.shipped import find_file
from irl_ros.errors import InputError
from irl_ros.report import outputs
from irl_ros.report.run import Run
from irl_ros.report.terminal import describe
from irl_ros.result import to_json


def run(args: argparse.Namespace) -> int:
    if args.checkpoint is None:
        raise InputError("name a LOG to learn from, or a --checkpoint whose result you want.")
    path = None if args.params is None else find_file(args.params)
    files, inputs = outputs.chosen(args), [("the parameter file", path)] if path else []
    outputs.check(files, inputs + outputs.checkpoints(args.checkpoint))
    config, learner = read_checkpoint(args.checkpoint, load_config(path) if path else None)
    estimate = learner.estimate()
    source = outputs.Source("fit", [args.checkpoint], path or args.checkpoint)
    with outputs.written_after(files, Run(config, estimate), source):
        print(to_json(estimate, config) if args.json else describe(estimate))
    return 0
