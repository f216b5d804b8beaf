"""Adds the C extension to a wheel where it can be compiled. Without it, the Python core decides the same."""

import runpy
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ExtensionHook(BuildHookInterface):
    def initialize(self, version, build_data):
        root = Path(self.root)
        native = root / "guard" / "native"
        build = runpy.run_path(str(native / "build.py"))["build"]
        self.scratch = tempfile.TemporaryDirectory()
        try:
            built = build(root / "firmware", native if version == "editable" else Path(self.scratch.name))
        except OSError as error:
            self.app.display_warning(f"The C extension is left out, so the Python core will run: {error}")
            return
        if version != "editable":
            build_data["force_include"][str(built)] = f"guard/native/{built.name}"
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        self.scratch.cleanup()
