"""The parent of the modules that plug-in files are loaded as.

Each is named after its path. So a process that a plug-in starts, and that imports a function by
the name of its module, finds the file.
"""

import sys

from simstudy.plugins.loading.importing import PluginFileFinder

__path__: list[str] = []

sys.meta_path.append(PluginFileFinder())
